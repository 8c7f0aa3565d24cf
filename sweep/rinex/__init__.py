"""This package reads RINEX observation files, versions 2 to 4.

`records` splits the lines into epochs, `signals` reads their numbers, and `observations` is the
reader that other packages use.
"""
