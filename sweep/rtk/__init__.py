"""This package positions a rover against a base, and validates its observations.

`files` and `simulator` give single differences, `solver` takes them through the filter epoch by
epoch, and `solution` makes a dataset of the results. The tuned constants are in `tuning`.
"""
