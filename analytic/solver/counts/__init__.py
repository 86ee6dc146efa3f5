"""What the solver needs for several counts, and for formulas in them. Start at `live.py`.

It keeps the states that hold mass. `reaching.py` finds their jumps, `blocks.py` lays those out for
the series, and `readings.py` sums the law at each output time. `moments.py` bounds the error of a
mean, with `spread.py`. `forecast.py` refuses what is too large, with the help of `scouts.py`.
`matrices.py` writes a chain out in full, for its limiting regime.
"""
