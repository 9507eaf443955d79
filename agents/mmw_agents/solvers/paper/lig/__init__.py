"""The local interaction game."""
