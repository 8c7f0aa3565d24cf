"""This package maps a function over a grid of named axes with Dask, and stores the results.

A caller gives it the `Layout` of a store and the `Work` that fills it. `preparing` locks the store
and lays it out, `driver` chooses the workers, `pools` hands them tiles, and `work` computes each.
"""
