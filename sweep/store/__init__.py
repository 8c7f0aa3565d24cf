"""This package keeps the results of any grid in Zarr, and checks, grows and compares them."""
