"""The problem, its radio and its objective."""
