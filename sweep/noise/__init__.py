"""This package estimates the noise of two receivers from a short static baseline.

`estimation` runs the steps: it reads the `series`, has them screened and fixed in `preparing`,
maximises the `likelihood`, and puts the estimates with their `uncertainty` into the `result`.

`checking` and `holding` put the unscreened `differences` through a model's detectors, by `replay`.
"""
