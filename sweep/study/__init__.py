"""Studies: from a file to a grid of cells, the analyses of a cell, and the public commands."""
