"""Reconstructions of earlier work, and two floors."""
