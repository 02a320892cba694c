"""Estimators of the Pickands dependence function."""
