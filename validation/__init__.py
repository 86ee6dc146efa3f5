"""Judging one answer by another. Start at `trial.py`, which takes a scenario through all of it.

`statistics/` tests paths against the solver, `bounds/` holds bounds against the true distances,
`witnessing.py` holds enclosures against values at points, and `claims/` audits what papers print.
`backtest.py` holds a fitted model against its log.
"""
