"""The command line. Start at `main.py`, which lists the commands and sets the exit status.

`solving.py`, `simulating.py`, `judging.py`, `planning.py` and `examples.py` declare the flags, and
call the public functions, which load only then. `interrupts.py` and `streams.py` look after the
process, and the other files print.
"""
