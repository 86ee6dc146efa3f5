"""Charts and heat maps, by matplotlib: import this only to draw.

Start at `plotting.py`, which makes whole figures; `axes.py` draws what is in one.
"""
