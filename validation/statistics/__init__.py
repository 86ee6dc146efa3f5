"""Tests of paths against the solver (start at `agreement.py`), and confidence limits."""
