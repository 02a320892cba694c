"""The checks that a careful user would run on an estimate. Done on the host."""
