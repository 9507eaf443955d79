"""The algorithms of Singh et al. (arXiv:2402.07563)."""
