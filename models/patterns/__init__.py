"""Where a chain may jump from each state. Start at `pattern.py`."""

from .pattern import Group, Move, Pattern, Replace, move

__all__ = ["Group", "Move", "Pattern", "Replace", "move"]
