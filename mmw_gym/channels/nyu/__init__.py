"""The NYU 3-D statistical channel model, with the parameters of NYUSIM 3.0."""
