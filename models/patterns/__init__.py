"""Where a chain may jump from each state, and with what weight. Start at `pattern.py`.

`moves.py`, `replacement.py`, `groups.py` and `batched.py` hold the patterns that our queues use.
The other files are the forms that their answers take.
"""

from .far import reach
from .groups import Group
from .listing import Jumps
from .moves import Move, move
from .pattern import Pattern
from .replacement import Replace

__all__ = ["Group", "Jumps", "Move", "Pattern", "Replace", "move", "reach"]
