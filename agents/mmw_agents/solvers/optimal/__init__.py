"""Solvers that reach or prove the optimum."""
