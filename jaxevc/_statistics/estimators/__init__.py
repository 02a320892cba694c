"""Estimators of the Pickands dependence function."""

from . import formulas, tail  # noqa: F401  (they fill the register)
