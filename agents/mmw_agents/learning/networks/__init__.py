"""Our own networks, and their files."""
