"""Counts or a log into a scenario.

`arrivals.py` reads the table and folds it into one cycle; `model.py` fits the scenario to that.
`arrival_columns.py` decides what the table holds, and `lookalikes.py` names what it leaves unused.
`weeks.py` chooses the cycle, `service.py` the law (`stays.py`, `lengths.py`) and the servers
(`servers.py`), and `variation.py` the days' factors.
"""
