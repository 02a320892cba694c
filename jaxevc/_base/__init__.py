"""Base layer: the simplex, input checks and compilation. Imports nothing else of ours."""
