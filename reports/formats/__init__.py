"""Values and tables as text.

Start at `tables.py` (for reading, CSV and JSON). `text.py` spells one value, `latex.py` a table,
and `latex_text.py` its cells. `digits.py` rounds a number to what its error or its limits support.
"""
