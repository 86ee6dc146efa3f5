"""Text into expressions (start at `parser.py`), and what can be proven from their form.

`exact.py` says what a number means, and `expression.py` gives values at points. `intervals.py`,
`taylor.py` and `precise.py` enclose a formula on cells of time, and `growth.py` on far states.
`witness/` evaluates one at points without any of that, so that it can be checked.
"""
