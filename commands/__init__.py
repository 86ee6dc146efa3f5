"""One public function for each command, in a file of its name. Start at `solve.py`.

Each checks its options, calls the layers below, and hands what they found to `reports/views/`.
`options.py` and `rehearsal.py` serve them, and are no commands.
"""
