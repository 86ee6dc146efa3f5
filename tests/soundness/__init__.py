"""Seeded trials in search of a false guarantee. `make soundness` runs them in full.

`formulas.py` holds enclosures against `judge.py`, on the texts of `grammar.py`. `models.py` holds
`solve` against the true laws of `laws.py`, under the rates of `integrals.py`. `bounds.py` holds the
theorems against the solver, and `unlimited.py` any law of service against mpmath. `several.py`
holds several counts, `of` and `until` against SciPy, and `regimes.py` their limits against dense
matrices. Each has a `trial(seed)` that returns a `tally.Tally`.
"""
