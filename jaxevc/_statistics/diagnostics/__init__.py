"""Tests of the assumptions, all calibrated the same way."""
