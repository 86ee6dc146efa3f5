"""Bounds against the distances that they bound. Start at `checks.py`, then `verdict.py`."""
