"""Bytes into cells, and cells into numbers and times. Start at `table.py`, which opens them all.

`archives.py`, `workbooks.py`, `parquet.py` and `access_logs.py` turn other files into text.
`roles.py` decides which column is which, and `reading.py` holds the options that overrule it.
`timeline.py` says when each row happened, and `rate_tables.py` makes a scenario's steps of that.
"""
