"""Margins, estimators, inference, models and their fits, tests, and return periods."""
