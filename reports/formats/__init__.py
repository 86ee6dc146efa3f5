"""Values and tables as text: for reading, as CSV and JSON, and as LaTeX. Start at `tables.py`."""
