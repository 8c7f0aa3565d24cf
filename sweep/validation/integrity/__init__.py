"""This package finds how often the position is wrong with no alarm. docs/method.md derives it.

Start with `assessment`. `solution` gives the fixed position and its chance of passing the limits,
and `acceptance` the tests that must pass. At one size of a fault, `candidates` lists the integers
that matter and bounds the risk, `proposal` says where to sample, and `sampling` weights the samples
back. `levels` searches over sizes, limits and factors of noise. `joint` samples the risk under
errors that are no multiple of the model's.
"""
