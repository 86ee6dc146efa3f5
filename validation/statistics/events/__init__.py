"""Tests of SimPy's events against the chain's rates and patterns. Start at `comparison.py`.

`sums.py` reduces paths to the events that were due (`compensators.py`) and to where they landed
(`landings.py`). `count_bets.py` has the bets on those sums.
"""
