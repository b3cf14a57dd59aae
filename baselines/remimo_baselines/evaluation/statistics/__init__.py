"""Means, intervals and comparisons of rows."""
