"""Counts or a log into a scenario.

`arrivals.py` reads the table and folds it into one cycle; `model.py` fits the scenario to that.
"""
