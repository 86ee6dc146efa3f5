"""Tests against our own paths of the same scenario. Start at `comparison.py`.

It compares the paths' `features.py`, mixed in the `directions.py` that show each fault best.
"""
