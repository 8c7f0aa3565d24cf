"""The HTML page and the methods paragraph of a store. Neither computes a cell."""
