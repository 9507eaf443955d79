"""Sources of RSS: the statistical model and recorded traces."""
