"""The parts of `fit_risk`."""
