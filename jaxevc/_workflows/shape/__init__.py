"""A fit's shape corrections. Done on the host."""
