"""The forward equations, with a guaranteed error. Start at `evolve` in `forward.py`.

Below it, `integrator.py` finds the memory, `march.py` chooses the steps, `series.py` takes one, and
`equation.py` makes each of its terms. For that `neighbours.py`, `mixing.py` and `flows.py` apply
the generator, from the tables of `operators.py`, in the memory of `space.py`. `bundle.py` carries
many starts over one short stretch.

For stiff queues, `implicit/` takes long steps, `lookback.py` finds how far back each output
remembers, and `recall.py` solves only that. `slips.py` charges for output times being floats.

Several counts take the same steps on another layout of states, in `counts/`; `joint.py` holds their
laws. `unlimited/` needs no chain at all.
"""
