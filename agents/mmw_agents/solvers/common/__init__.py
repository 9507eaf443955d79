"""Tables and steps that several solvers share."""
