"""One reader for each layout that other tools write."""
