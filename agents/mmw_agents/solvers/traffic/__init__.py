"""Rules that decide on handovers, and leave the rest of a step to `search`."""
