"""Bounds against the distances that they bound. Start at `checks.py`, then `verdict.py`.

A user's claim is also judged between the output times: `following.py`, by way of `straying.py`.
"""
