"""Everything that is computed without random numbers. docs/theory.md has the proofs.

Start at `solver/`. `bounds/` holds our bounds and `papers/` the published ones. `limiting/` uses
the solver and the bounds to find the long run, and `service/` turns laws into waits and staffing.
"""
