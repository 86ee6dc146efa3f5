"""A report as HTML: its templates, and the command that repeats it. Start at `rendering.py`."""
