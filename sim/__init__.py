"""Simulation. `stories/` has the SimPy models and `engine/` the compiled one; they never meet.

Start at `runs/replicate.py`, which runs either and returns paths or their counts (`tally.py`).
`readings.py` says what is counted. Both run a pattern that they do not know from the list of
its jumps (`choices.py`).
"""
