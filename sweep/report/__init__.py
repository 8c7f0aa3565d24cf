"""This package makes a store's HTML page, methods paragraph and plots. It computes no cell."""
