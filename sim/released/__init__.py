"""What a checkpoint of release 1.0 needs to go on with the paths that it would have drawn.

A path depends on the thinning bounds, these on the cells of time, and those on the last bits of the
estimates of error. So that release's arithmetic is kept here as it was, and must never change. No
guarantee rests on it: `scenarios.py` holds its results against the present ones.

Start at `rates.py`. Only such a checkpoint loads this folder.
"""
