"""Positioning a rover against a base, and validating its observations."""
