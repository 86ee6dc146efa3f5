"""Reports on disk, written whole or not at all, and read back.

Start at `saving.py`, which names the files; `swap.py` puts them in place together. `summary.py`
is summary.json, and `files.py` checks paths and writes single files.
"""
