"""Tables as LaTeX, for the packages booktabs and longtable."""

import pandas as pd

from ...models.scenarios.clock import Clock
from .tables import columns

_LONGEST_ON_A_PAGE = 40
_WIDEST_UNWRAPPED = 45
_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}  # at the start of a row, they would modify its \\
    | {"≤": r"$\le$", "≥": r"$\ge$", "\N{MINUS SIGN}": "$-$", "∞": r"$\infty$"}
)


def _number(text: str) -> str:
    if not text or ":" in text:
        return text
    digits, _, exponent = text.replace("inf", r"\infty").partition("e")
    return rf"${digits} \times 10^{{{int(exponent)}}}$" if exponent else f"${digits}$"


def as_latex(table: pd.DataFrame, clock: Clock | None = None) -> str:
    """A table to `\\input`, rounded as in the report."""
    shown = columns(table, clock)
    kind = "tabular" if len(table) <= _LONGEST_ON_A_PAGE else "longtable"
    layout = "".join(
        "r"
        if column.numeric
        else ("l" if max(map(len, ["", *column.cells])) <= _WIDEST_UNWRAPPED else "p{5cm}")
        for column in shown
    )
    cells = [
        [_number(cell) if column.numeric else cell.translate(_ESCAPES) for cell in column.cells]
        for column in shown
    ]
    lines = [
        r"% Needs \usepackage{booktabs" + (", longtable}" if kind == "longtable" else "}"),
        rf"\begin{{{kind}}}{{{layout or 'l'}}}",
        r"\toprule",
        " & ".join(column.name.translate(_ESCAPES) for column in shown) + r" \\",
        r"\midrule" + (r" \endhead" if kind == "longtable" else ""),
        *(" & ".join(row) + r" \\" for row in zip(*cells, strict=True)),
        r"\bottomrule",
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"
