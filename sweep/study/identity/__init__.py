"""Telling whether a user's analysis is still the code that filled a store."""
