"""Judging one answer by another. Start at `trial.py`, which takes a scenario through all of it.

`statistics/` tests paths against the solver, `bounds/` holds bounds against the true distances,
and `claims/` audits what the papers print.
"""
