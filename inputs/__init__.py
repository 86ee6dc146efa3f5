"""Users' files into model values.

`tables/` turns bytes into cells. From those, `scenarios/` reads a scenario, `samples/` the output
of another simulator, and `fitting/` a model of arrivals.
"""
