"""The shape of a scenario document. The models check the values in it."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, StrictStr, ValidationError

from ...models.errors import InputError, LimitError, check_keys, located, misspelt, quoted
from ...models.queues.kinds import KINDS
from ...models.scenarios.scenario import FORMAT, RUN_KEYS

MAX_NESTING = 20

# The parser's time and memory grow with the square of the parts in a dotted key.
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\."""
_LONG_KEY = re.compile(rf"(?m)(?:^|[{{,])[ \t\[]*+(?:{_KEY_PART}){{{MAX_NESTING}}}")
_QUEUE_KEYS = frozenset({"kind", *(key for kind in KINDS.values() for key in kind.known_keys())})
_EXPECTED = {
    "string_type": "text in quotes",
    "dict_type": "a table, which opens with [{key}] on a line of its own",
    "list_type": "a list of tables, each of which opens with [[{key}]] on a line of its own",
}
# What a line that TOML refuses most likely needs.
_REMEDIES = (
    (r"^```", "remove this line of Markdown"),
    (r"[\u201c\u201d\u201e\u2018\u2019]", 'use plain quotes, "like these"'),
    (r'".*\\', "in a path, write / in place of \\"),
    (r"=\s*-?\d+,\d", "use a decimal point"),
    (r"=\s*-?\.\d|\d\.(\s|$)", "write digits on both sides of a decimal point, like 0.5"),
    (r"^[^=\[]*$", "write it as key = value"),
    (r"=\s*[^\s\"'\[{]", 'put text and expressions in quotes, like "1 + sin(t)"'),
)


class Document(BaseModel):
    """The keys at the top of a scenario file."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    format: object = FORMAT
    name: StrictStr = ""
    description: StrictStr = ""
    parameters: dict[Any, Any] = {}
    queue: dict[Any, Any]
    run: dict[Any, Any]
    demand: dict[Any, Any] | None = None
    claims: list[Any] = []


_HOMES = {
    "at the top, before any table": frozenset(Document.model_fields),
    "under [queue]": _QUEUE_KEYS,
    "under [run]": frozenset(RUN_KEYS),
}


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML. Raises InputError, quoting the line at fault."""
    if found := _LONG_KEY.search(text):
        number = text.count("\n", 0, found.start()) + 1
        raise LimitError(f"line {number}: a key is nested past the limit of {MAX_NESTING}")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise _too_deep() from None
    except tomllib.TOMLDecodeError as error:
        if "\N{NO-BREAK SPACE}" in text:  # as in text copied from a web page
            return parse_toml(text.replace("\N{NO-BREAK SPACE}", " "))
        raise InputError(_explain(str(error), text.split("\n"))) from None
    except ValueError:
        raise LimitError("a number is past the limit of 1.8e308; shorten it") from None


def _explain(message: str, lines: list[str]) -> str:
    cause, _, place = message.partition(" (at ")
    cause = cause[0].lower() + cause[1:100]
    found = re.match(r"line (\d+)", place)
    if found is None and cause.startswith(("unclosed", "unterminated", "expected \"'")):
        return f"not valid TOML: {cause} at the end of the file; close the bracket or quote"
    number = int(found[1]) if found else len(lines)
    line = lines[number - 1].strip()[:200]
    if "overwrite" in cause or "twice" in cause:
        cause, remedy = "this is given twice", "remove one of them"
    else:
        remedies = (remedy for pattern, remedy in _REMEDIES if re.search(pattern, line))
        remedy = next(remedies, "check its quotes, commas and brackets")
    return f"line {number}: {quoted(line)} is not valid TOML: {cause}; {remedy}"


def check_format(version: object, latest: int) -> None:
    """Raise InputError unless `version` is a format that this release reads."""
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise InputError(f"format: {quoted(version)} is not a version; write {latest} or omit it")
    if version > latest:
        raise InputError(
            f"format {quoted(version)} is newer than this release reads (up to {latest}); "
            "upgrade queuebounds"
        )


def check_document(given: Mapping[str, object]) -> Document:
    """Check a document's version, nesting, keys and the types of its tables."""
    check_format(given.get("format", FORMAT), FORMAT)
    _check_nesting(given)
    _check_home(given, "at the top, before any table")
    check_keys(given, Document.model_fields)
    for name in ("queue", "run"):
        if name not in given:
            raise InputError(f"the table [{name}] is missing; see `queuebounds examples standard`")
        if isinstance(table := given[name], Mapping):
            with located(f"[{name}]"):
                _check_home(table, f"under [{name}]")
    try:
        document = Document.model_validate(dict(given))
    except ValidationError as error:
        fault = error.errors()[0]
        key = fault["loc"][0]
        expected = _EXPECTED.get(fault["type"], "valid").format(key=key)
        raise InputError(f"{key}: {quoted(fault['input'])} should be {expected}") from None
    with located("[run]"):
        check_keys(document.run, RUN_KEYS)
    return document


def _check_home(table: Iterable[object], here: str) -> None:
    """Raise InputError for a key that belongs in another table, even if misspelt."""
    homes = {key: home for home, keys in _HOMES.items() for key in keys}
    for key in table:
        if key in _HOMES[here]:
            continue
        meant = misspelt(str(key), homes)
        if meant and homes[meant] != here:
            spelling = "" if meant == key else f" as '{meant}'"
            raise InputError(f"unknown key {quoted(key)} here; put it {homes[meant]}{spelling}")


def _too_deep() -> LimitError:
    return LimitError(f"lists or tables are nested past the limit of {MAX_NESTING}; flatten them")


def _check_nesting(document: Mapping[str, object]) -> None:
    level: dict[int, Any] = {id(document): document}
    for _ in range(MAX_NESTING):
        level = {
            id(item): item
            for node in level.values()
            for item in (node.values() if isinstance(node, Mapping) else node)
            if isinstance(item, dict | list | tuple)
        }
    if level:
        raise _too_deep()
