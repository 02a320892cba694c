"""Corrections that give an estimate the shape of a Pickands function."""
