"""Sampling uncertainty: asymptotic theory, influence values and confidence limits."""
