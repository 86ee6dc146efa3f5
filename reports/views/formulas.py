"""A scenario's formulas as they would be printed: 1 + sin(2πt) for "1+sin(2*pi*t)"."""

import re
from collections.abc import Container

from ...models.formulas.parser import tokens_of

MINUS = "\N{MINUS SIGN}"
_LONGEST = 140
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_SPACED = {"+": "+", "-": MINUS, "<": "<", ">": ">", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_SPACED |= {"%": "mod", "and": "and", "or": "or"}
_TIGHT = ("/", "^", "%")
_OPERAND_END = re.compile(r"[\w.)]$")
_BRACKETED_POWER = re.compile(r"\^ \( (\d+) \)")
_PLAIN_NUMBER = re.compile(r"[0-9.]+")


def typeset(text: str, names: Container[str] = ()) -> str:
    """Only the signs change, so it means what the text does. A long one is cut."""
    words = _BRACKETED_POWER.sub(r"^ \1", " ".join(tokens_of(text, names)))
    tokens, shown = ["", "", *words.split(), "", ""], ""
    for place in range(2, len(tokens) - 2):
        earlier, before, token, after, later = tokens[place - 2 : place + 3]
        infix = bool(_OPERAND_END.search(before)) and before not in ("and", "or", "not")
        if token in _SPACED and infix:
            shown += f" {_SPACED[token]} "
        elif token == "*":
            # In 1/2*t or 2^-3*t a product needs its dot, or t would seem to go with the number.
            leading = tokens[place - 3] if earlier in ("+", "-") else earlier
            factor = leading not in _TIGHT and (before == "pi" or _PLAIN_NUMBER.fullmatch(before))
            shown += "" if factor and after in ("pi", "t", "n", "k", "(") else "·"
        elif token == "^" and after.isdecimal() and later != "^":
            continue
        elif before == "^" and token.isdecimal() and after != "^":
            shown += token.translate(_RAISED)
        else:
            gap = before in (",", "not") or (infix and token[0].isalnum())
            shown += " " * gap + {"pi": "π", "-": MINUS}.get(token, token)
    return shown if len(shown) <= _LONGEST else f"{shown[: _LONGEST - 1]}…"
