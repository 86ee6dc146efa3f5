"""The forward equations, with a guaranteed error. Start at `evolve` in `forward.py`.

Below it, `integrator.py` finds the memory, `march.py` chooses the steps, `series.py` takes one, and
`flows.py` applies a term of the generator, from the tables of `operators.py`. `bundle.py` carries
many starts over one short stretch.

Several counts take the same steps on another layout of states. `live.py` keeps those that hold
mass, `reaching.py` finds their jumps, and `blocks.py` makes the tables. `readings.py` takes the
results, and `moments.py` bounds the errors of their means. `forecast.py` refuses what will not fit.
`joint.py` and `matrices.py` give laws and generators to those who work with them.
`unlimited/` needs no chain at all.
"""
