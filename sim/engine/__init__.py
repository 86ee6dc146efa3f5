"""The compiled engine. Start at `driver.py`, which feeds the kernel in `lanes.py`.

The kernel reads the rates from `timetable.py` and the patterns from `jumps.py`. Its vector passes
are in `rounds.py` and `squeeze.py`, written with `vectors.py`. `branching.py` is the kernel for
weighted pairs, which `splitting/` drives.
"""
