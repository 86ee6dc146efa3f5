"""Where a chain may jump from each state, and with what weight. Start at `pattern.py`.

`moves.py`, `replacement.py`, `groups.py` and `batched.py` hold the patterns of one count, and
`transfers.py` that of several. The other files are the forms that their answers take.
"""

from .far import reach
from .groups import Group
from .listing import Jumps
from .moves import Move, move
from .pattern import Pattern
from .replacement import Replace
from .transfers import Transfer

__all__ = ["Group", "Jumps", "Move", "Pattern", "Replace", "Transfer", "move", "reach"]
