"""Tests of how paths move from one time to the next, against the exact law of each step.

`transitions.py` solves the laws of steps, `scores.py` scores them and `outcomes.py` looks steps up.
`cells.py` has laws for the counts of all paths, on which `rates.py` bets. `steps.py` has laws for
whole paths, for `dependence.py` and `anomalies.py`.
"""
