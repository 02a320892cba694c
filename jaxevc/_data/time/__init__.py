"""Dates, sampling frequencies, blocks of time, and the alignment of dated records."""
