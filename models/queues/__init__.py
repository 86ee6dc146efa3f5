"""The kinds of queue, a file each. `kinds.py` lists them; `skipping.py` is the shortest."""
