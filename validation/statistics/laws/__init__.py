"""Tests of where paths stand, against the solver's laws. Start at `marginals.py`.

`margins.py` applies it to each number read off several counts, and `joint.py` tests those together.
Averages are judged by the bounds of `chernoff.py`.
"""
