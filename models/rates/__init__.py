"""Rates in time. Start at `forms.py`; `pieces.py` turns any of them into proven polynomials."""

from .forms import Rate, as_rate

__all__ = ["Rate", "as_rate"]
