"""Another simulator's paths, from a table (start at `layouts.py`) or from a function."""
