"""Agents that schedule from readings: they estimate the channel, and then search."""
