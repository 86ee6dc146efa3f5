"""What each command shows: its tables, figures and sentences, in a file of the command's name.

Each turns what was computed into a `Result`. Start at `solve.py`; `common.py` is shared, and so
is `model.py`, the first screen, with `formulas.py`. `distances.py`, `decay.py` and `power.py` are
parts of `bounds.py` and `validate.py`.
"""
