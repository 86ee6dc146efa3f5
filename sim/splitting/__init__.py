"""Small distances between two laws, by splitting coupled pairs. Start at `squad.py`.

docs/theory.md ("Simulation against a bound") says why the estimates have no bias.
"""
