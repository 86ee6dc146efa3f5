"""Tests of paths against the solver (start at `agreement.py`), and confidence limits.

`transitions.py` solves the laws of steps, `scores.py` scores them and `outcomes.py` looks steps up.
`cells.py` has laws for the counts of all paths, on which `rates.py` bets. `steps.py` has laws for
whole paths, for `dependence.py` and `anomalies.py`.

Several counts start at `several.py`. `margins.py` and `joint.py` test their laws, and `routes.py`
their records. `peers.py` holds the paths' `features.py`, in `directions.py`, against our own paths.
"""
