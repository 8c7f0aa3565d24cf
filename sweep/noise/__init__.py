"""Estimating the noise of two receivers from a short static baseline."""
