"""The SimPy models, written from each queue's story and not from its generator.

`kinds.py` lists and runs them. Start at `story.py` and `station.py`, then read `skipping.py`, and
`multiserver.py` for networks. `history.py` is the form in which they report their events.
"""
