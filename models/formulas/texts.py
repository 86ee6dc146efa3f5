"""Trees and exact numbers back into text, which needs no parameters."""

from .exact import Atom, Exact, exact_of
from .trees import VARIABLE, Tree


def text_of(tree: Tree) -> str:
    """An expression in t that means the tree."""
    if not isinstance(tree, tuple):
        return _exact(exact_of(tree))
    match tree:
        case ("if", ("-", x, y), yes, no):
            return f"if({text_of(x)} >= {text_of(y)}, {text_of(yes)}, {text_of(no)})"
        case ("if", x, yes, no):
            return text_of(("if", ("-", x, 0.0), yes, no))
    return "t" if tree == VARIABLE else _applied(tree[0], [text_of(part) for part in tree[1:]])


def _applied(name: str, operands: list[str]) -> str:
    return f"{name}({', '.join(operands)})" if name.isalpha() else f"({f' {name} '.join(operands)})"


def _exact(value: Exact) -> str:
    terms = []
    for product, factor in value.terms:
        atoms = (_atom(atom) + f"^({power})" * (power != 1) for atom, power in product)
        terms.append(" * ".join([str(factor), *sorted(atoms)]))
    text = " + ".join(sorted(terms)) or "0"
    return text if text.isdigit() else f"({text})"


def _atom(atom: Atom) -> str:
    name, *operands = atom
    texts = [_exact(x) if isinstance(x, Exact) else str(x) for x in operands]
    if name in ("pi", "e"):
        return "pi" if name == "pi" else "exp(1)"
    return texts[0] if name == "prime" else _applied("log" if name == "ln" else str(name), texts)
