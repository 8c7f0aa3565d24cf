"""This package tells what a receiver sees: its location, horizon, signals and sky."""
