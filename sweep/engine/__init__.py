"""Maps a function over a grid of any named axes with Dask, and keeps the results in Zarr.

The engine knows no GNSS. A study, or `map_grid`, gives it a `layout.Layout` and a `work.Work`.
"""
