"""Parametric dependence functions with exact samplers."""
