"""Answers in the data's own units: margins and dependence together."""
