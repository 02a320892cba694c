"""Workflow layer: `fit`, Monte Carlo and the simulation study."""
