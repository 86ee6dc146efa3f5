"""The limiting regime, and how soon it is reached. Start at `regime.py`.

`stability.py` proves that there is one, and `fixed_point.py` finds it. `remote.py` proves
overload and infinite moments. `approach.py` gives the proofs of stability as bounds.
`counts/` does the same for several counts, and `joint_bounds.py` has their bounds.
"""
