"""The audit. Each paper's claims are a TOML file; start at `entries.py`, then `judging.py`.

`solved.py` and `algebra.py` compute the quantities that the claims speak of, and `findings.py`
gathers the violations.
"""
