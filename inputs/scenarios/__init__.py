"""Scenario files, read and written (start at `files.py`), and the grids of a sweep."""
