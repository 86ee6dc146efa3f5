"""A web server's access log as delimited text, a row for each line."""

import io
import re
from dataclasses import dataclass

_COMMON = re.compile(r'\[(\d\d?/\w{3}/\d{4}[: ][\d:.]{8,18}(?: [+-]\d{4})?)\] (?:\S+ ){0,12}?"')
# nginx writes its request time with three decimals: under a name, or as the last field.
_NAMED_SECONDS = re.compile(r'\b(?:rt|request_time)[=:]"?(\d+\.\d{3})\b')
_LAST_FIELD = re.compile(r'(?:" \d{3} \S+|") (?:(\d+\.\d{3})|(\d+))$')
_FIELDS = re.compile(r"^#Fields: ", re.MULTILINE)


@dataclass(frozen=True)
class AccessLog:
    """UTF-8 `text`. Where it has no header, `names` stands for one."""

    text: bytes
    separator: str
    names: tuple[str, ...] = ()


def _common_row(line: str) -> str:
    if not (stamp := _COMMON.search(line)):
        return "unreadable\n" if line else "\n"
    seconds, whole = last.groups("") if (last := _LAST_FIELD.search(line)) else ("", "")
    if "=" in line and (named := _NAMED_SECONDS.search(line, line.find('" ', stamp.end()))):
        seconds = named[1]
    return f"{stamp[1]},{seconds},{whole}\n"


def _extended_row(line: str, milliseconds: bool) -> str:
    if not _FIELDS.match(line):
        return "\n" if line.startswith("#") else line.replace('"', "") + "\n"
    names = _FIELDS.sub("", line) + "\n"
    return names.replace("time-taken", "time-taken(ms)") if milliseconds else names


def access_log(text: io.TextIOWrapper) -> AccessLog | None:
    """Read the common or combined format of Apache and nginx, or IIS's; None for other text."""
    head = text.read(20_000)
    text.seek(0)
    lines, rows = (line.strip() for line in text), io.BytesIO()
    if _FIELDS.search(head) and "\t" not in head:
        milliseconds = "#Software: Microsoft" in head
        rows.writelines(_extended_row(line, milliseconds).encode() for line in lines)
        return AccessLog(rows.getvalue(), " ")
    first = [line for line in head.split("\n") if line][:10]
    if 2 * sum(_COMMON.search(line) is not None for line in first) <= len(first):
        return None
    rows.writelines(_common_row(line).encode() for line in lines)
    return AccessLog(rows.getvalue(), ",", ("arrival", "request time (s)", "last field"))
