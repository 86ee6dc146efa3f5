"""What customers meet: queues, waits and staffing. Start at `desk.py`, then `staffing.py`.

`days.py` mixes levels of demand, and `cycles.py` plans in the limiting regime. `memoryless.py`
stands in for a law of service, and `run_up.py` for a start in the limit where paths are simulated.
Waits are followed in `waiting.py`, or for a law of stages in `staged_waits.py`.
"""
