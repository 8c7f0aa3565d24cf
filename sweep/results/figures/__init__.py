"""Figures. `plot_*` functions draw on one `ax`, and `catalogue` lays them out for a store."""
