"""Rules that decide on handovers, and the schedulers that do the rest of a step."""
