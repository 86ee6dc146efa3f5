"""A document as TOML, laid out the way people write scenarios."""

from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w

_WIDTH = 96


def toml_text(document: Mapping[str, object]) -> str:
    """Write top-level mappings as tables and deeper ones inline, with long lists wrapped."""
    return "\n".join(_table(document, "")) + "\n"


def _is_tables(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, Mapping) for x in value)


def _table(table: Mapping[str, object], path: str) -> Iterator[str]:
    later: dict[str, Any] = {
        key: value
        for key, value in table.items()
        if _is_tables(value) or (not path and isinstance(value, Mapping))
    }
    yield from (_pair(key, value) for key, value in table.items() if key not in later)
    for key, value in later.items():
        name = f"{path}.{key}" if path else key
        for item in value if isinstance(value, list) else [value]:
            yield f"\n[[{name}]]" if isinstance(value, list) else f"\n[{name}]"
            yield from _table(item, name)


def _pair(key: str, value: object) -> str:
    return tomli_w.dumps({key: 0}).removesuffix("0\n") + _value(value)


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pair(key, item) for key, item in value.items()) + " }"
    if isinstance(value, list):
        return _list([_value(item) for item in value])
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")


def _list(items: list[str]) -> str:
    if sum(len(item) + 2 for item in items) <= _WIDTH - 30:
        return f"[{', '.join(items)}]"
    lines = [""]
    for item in items:
        if lines[-1] and len(lines[-1]) + len(item) > _WIDTH - 6:
            lines.append("")
        lines[-1] += f" {item},"
    return "[\n" + "".join(f"   {line}\n" for line in lines) + "]"
