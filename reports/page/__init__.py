"""A report as HTML.

Start at `rendering.py`, which fills the templates. `reproduce.py` gives the command to repeat it.
"""
