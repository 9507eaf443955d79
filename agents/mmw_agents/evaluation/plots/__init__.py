"""Pictures of the comparisons."""
