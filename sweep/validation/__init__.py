"""This package tests a GNSS model for faults, and predicts how well the tests work.

`whitened` reduces a model to what the ambiguity-float (AF), ambiguity-known (AK) and
ambiguity-resolved (AR) detectors depend on. `detectors` gives their powers, by `closed_form` and by
`paper` or `fast`, and `decision` applies them to observations. The rest builds on these.
"""
