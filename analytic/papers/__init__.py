"""The three papers' bounds, a file for each paper. Start at `kinds.py`, then `setting.py`."""
