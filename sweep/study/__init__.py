"""Studies: from a file to a grid of cells, and the commands that run and check them."""
