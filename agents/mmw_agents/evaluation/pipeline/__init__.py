"""The one way to score: what is scored, and running each agent on it."""
