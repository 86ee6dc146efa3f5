"""Reports on disk, written whole or not at all, and read back. Start at `saving.py`."""
