"""Orbits, times and locations: what a receiver sees."""
