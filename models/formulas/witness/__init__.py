"""Formulas at points, by a route that shares nothing with their enclosure but the syntax tree.

Start at `values.py`. It tries `floats.py`, which carries a bound on its error, and then
`brackets.py`, which works in fractions and in mpmath's intervals.
"""
