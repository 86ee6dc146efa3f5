"""Many paths, on cores or a cluster, with checkpoints. Start at `replicate.py`."""
