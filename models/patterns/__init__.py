"""Where a chain may jump from each state, and with what weight. Start at `pattern.py`.

`moves.py`, `replacement.py`, `groups.py` and `batched.py` hold the patterns of one count, and
`transfers.py` that of several. `changes.py`, `tops.py` and `drift.py` prove what holds in all
states. The other files are the forms that the patterns' answers take.
"""

from .far import reach
from .groups import Group
from .listing import Jumps
from .moves import Move, move
from .pattern import Pattern
from .replacement import Replace
from .transfers import Transfer

__all__ = ["Group", "Jumps", "Move", "Pattern", "Replace", "Transfer", "move", "reach"]
