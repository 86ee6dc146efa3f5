"""Text into expressions (start at `parser.py`), and what can be proven from their form.

`intervals.py` and `taylor.py` enclose one on cells of time, and `growth.py` on all large states.
"""
