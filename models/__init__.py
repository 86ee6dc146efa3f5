"""Rates, queues and scenarios as immutable values. Nothing here touches a file.

Start at `chain.py`: a queue (`queue.py`) gives a chain, which is `rates/` times `patterns/`. Both
are written in `formulas/`. `queues/` has the kinds that we ship, and `scenarios/` adds the run.
"""
