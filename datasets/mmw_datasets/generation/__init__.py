"""Making and labelling rows, here or on a cluster."""
