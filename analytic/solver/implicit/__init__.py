"""Implicit steps for one count, whose length does not depend on how fast the rates are.

Start at `leaps.py`, which decides where they pay. `skyline.py` finds a step's polynomial on the
nodes of `collocation.py`. Nothing rests on that being right: `residual.py` bounds its error.
"""
