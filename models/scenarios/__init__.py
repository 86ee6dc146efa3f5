"""A queue with its run. Start at `scenario.py`; the other files are its optional parts."""
