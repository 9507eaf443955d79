"""The channel model of 3GPP TR 38.901, as far as RSS needs it."""
