"""Fitting a model by pairwise pseudo-likelihood."""
