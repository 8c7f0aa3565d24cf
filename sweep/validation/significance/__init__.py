"""The significance tests of Teunissen (2025): is c zero in E(y) = Aa + Bb + Cc?

Unlike the detectors, these estimate the ambiguities under the alternative, with C in the model.
`estimation` gives the estimators of c, `mixture` the density of a resolved one, `calibrated` the
tests, and `theory` the paper's closed forms. `public` applies them to a user's matrices.
"""
