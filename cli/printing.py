"""Results on the terminal."""

import errno
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from ..reports.formats.text import one_line
from .messages import end_progress, tell

if TYPE_CHECKING:
    from ..reports.result import Result


def show(
    result: "Result", format: str = "table", out: Path | None = None, export: str | None = None
) -> None:
    """Save the result if `out` is given, print it, and exit with status 1 if it did not pass."""
    from ..reports.formats.tables import as_csv, as_json

    report = None if out is None else result.save(out, export or ())
    end_progress()
    if format == "table":
        write(_for_reading(result))
    else:
        write({"csv": as_csv, "json": as_json}[format](result.table), data=True)
        for note in result.notes:
            tell(f"note: {note}")
        if result.passed is False:
            tell(result.headline)
    if report is not None:
        tell(f"Report: {report}")
    if result.passed is False:
        raise typer.Exit(1)


def write(text: str, *, data: bool = False) -> None:
    """Write to standard output: data as UTF-8, the rest as the terminal can show it."""
    encoding = "utf-8" if data else sys.stdout.encoding or "utf-8"
    content = text.encode(encoding, errors="backslashreplace")
    try:
        if hasattr(sys.stdout, "buffer"):
            sys.stdout.flush()
            sys.stdout.buffer.write(content)
        else:
            sys.stdout.write(content.decode(encoding))
        sys.stdout.flush()
    except OSError as error:
        # The reader has seen enough, as `head` does, or there is none. The verdict still stands.
        if error.errno not in (errno.EPIPE, errno.EBADF):
            raise


def _for_reading(result: "Result") -> str:
    """The table, then the headline and notes, so that a long table cannot scroll them away."""
    from ..reports.formats.tables import columns, common_clock
    from .layout import table_lines, wrapped

    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
    lines = []
    if not result.table.empty:
        lines = [*table_lines(columns(result.table, common_clock(result.scenarios)), width), ""]
    for text in (result.headline, *(f"Note: {note}" for note in result.notes)):
        lines += wrapped(one_line(text), width)
    return "\n".join(lines) + "\n"
