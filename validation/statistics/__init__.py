"""Tests of paths against the solver, and confidence limits.

Start at `agreement.py` for one count, and at `several.py` for more. They gather the tests of
`laws/` (where paths stand), `moves/` (how they step), `peers/` (against our own paths) and
`customers/`. `events/` tests SimPy's events. `confidence.py` has the limits, and `sizing.py` the
number of paths that a precision or a power takes.
"""
