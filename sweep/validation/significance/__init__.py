"""The significance tests of Teunissen (2025) ask whether c is zero in E(y) = Aa + Bb + Cc.

Unlike the detectors, they estimate the ambiguities under the alternative, with C in the model.
`estimation` gives the estimators of c and the paper's closed forms, and `mixture` the density of a
resolved estimator. `criteria` tests an estimate's length or its density. `calibrated` joins the
tests, and sets how much they draw from `sampling`.
"""
