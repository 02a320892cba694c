"""What users call: `fit` and its relatives, diagnostics, maps and Monte Carlo."""
