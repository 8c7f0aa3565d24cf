"""Maps a function over a grid of location × time × model with Dask, and keeps the results in Zarr.

The engine knows no GNSS. A study gives it a `layout.Layout` and a `work.Work`.
"""
