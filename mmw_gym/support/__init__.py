"""Checks, errors, compiling and random streams. Nothing here knows of radio."""
