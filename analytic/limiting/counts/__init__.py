"""The limiting regime of several counts, and of a chain that stops. Start at `regime.py`.

`laws.py` seeks a law that a period leaves unchanged, and `renewal.py` turns its residual into an
error. Where counts are unbounded, that takes a drift: `drift.py`, proven on `boxes.py`.
`following.py` solves from the start, where the limit depends on it or nothing is proven,
and `traps.py` looks for reasons to distrust what it finds.
`traffic.py` names an overloaded station.
"""
