"""Charts and heat maps, by matplotlib: import this only to draw. Start at `plotting.py`."""
