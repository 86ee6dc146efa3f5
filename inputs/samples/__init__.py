"""Another simulator's paths, from a table or arrays (start at `layouts.py`) or from a function.

`long.py`, `wide.py`, `customers.py` and `arrays.py` each read one layout into `paths.Samples`.
"""
