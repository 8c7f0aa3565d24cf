"""Studies: from a file to a grid of cells, the analyses that run on them, and the public commands."""
