"""A result as the files of a folder, which may also hold files that are not ours."""

import hashlib
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from ...models.progress import progress
from ..content import Report, walk
from ..formats.latex import as_latex
from ..formats.tables import as_csv, common_clock
from ..formats.text import slug, unused
from ..page.rendering import is_view, page
from .files import PathLike, as_exports, check_folder, encoded, explained
from .summary import SUMMARY, listed_files, summary_text
from .swap import exclusive, swap

REPORT = "report.html"


def save(result: Report, folder: PathLike, export: Sequence[str] | str) -> Path:
    """Write the report, replacing the folder's earlier one. See `Result.save`."""
    formats = as_exports(export)
    check_folder(folder)
    tables = {name: encoded(as_csv(table)) for name, table in result.tables.items()}
    exports = list(_exports(result, formats))
    report = encoded(page(result))
    path = Path(folder)
    with explained(path):
        path.mkdir(parents=True, exist_ok=True)
        with exclusive(path):
            contents = _Contents(path, _inputs(result, path))
            table_files = {
                name: contents.add(slug(name, "table"), ".csv", data)
                for name, data in tables.items()
            }
            for stem, suffix, data in exports:
                contents.add(stem, suffix, data)
            contents.claim(REPORT, report)
            digests = {name: _digest(data) for name, data in contents.new.items()}
            contents.claim(SUMMARY, encoded(summary_text(result, table_files, digests)))
            swap(path, contents.new, contents.stale(), contents.aside)
    for message in contents.messages:
        with suppress(ValueError):  # standard error is closed
            warnings.warn(message, stacklevel=3)
    return path / REPORT


def _exports(result: Report, formats: Sequence[str]) -> Iterator[tuple[str, str, bytes]]:
    """The stem, suffix and content of each exported file. Figures keep the report's numbers."""
    figures = result.figures
    for number, figure in enumerate(figures, 1):
        for format in (format for format in formats if format != "tex"):
            from ..figures.plotting import exported

            progress("exporting figures", number - 1, len(figures))
            stem = f"figure-{number}-{slug(figure.title, 'untitled')}"
            yield stem, f".{format}", exported(figure, format)
    if "tex" in formats:
        tables = list(result.tables.items())
        for section in walk(result.sections):
            tables += [
                (caption, table)
                for caption, table in section.tables.items()
                if not any(is_view(table, other) for _, other in tables)
            ]
        clock = common_clock(result.scenarios)
        for name, table in tables:
            yield slug(name, "table"), ".tex", encoded(as_latex(table, clock))


def _inputs(result: Report, folder: Path) -> set[str]:
    """The files in the folder that the command read, which must outlive an earlier report."""
    paths = [Path(x) for x in result.settings.values() if isinstance(x, str | os.PathLike)]
    return {x.name for x in paths if os.path.isfile(x) and x.parent.resolve() == folder.resolve()}


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


class _Contents:
    """Chooses the names of the new files so that no file of the user's is lost.

    A file is ours to replace only if the earlier summary lists it and it has not changed since.
    """

    def __init__(self, folder: Path, inputs: set[str]) -> None:
        self.folder = folder
        listed = listed_files(folder)
        self.listed = {name: x for name, x in (listed or {}).items() if name not in inputs}
        self.ours = {name for name, digest in self.listed.items() if self._holds(name, digest)}
        self.ours |= set() if listed is None else {SUMMARY}
        self.present = {name.lower() for name in os.listdir(folder)}  # some disks ignore case
        self.new: dict[str, bytes] = {}
        self.aside: dict[str, str] = {}
        self.messages: list[str] = []

    def _holds(self, name: str, digest: str) -> bool:
        path = self.folder / name
        return (
            os.path.isfile(path) and not path.is_symlink() and _digest(path.read_bytes()) == digest
        )

    def add(self, stem: str, suffix: str, data: bytes) -> str:
        """Add a file, under another name if the user has one of this name: it may be an input."""
        wanted = unused(stem, set(self.new), suffix)
        name = unused(stem, (self.present - set(self.listed)) | set(self.new), suffix)
        if name != wanted and wanted in self.present - set(self.listed):
            self.messages.append(f"{self.folder / wanted} is not from a report, so wrote {name}")
        self.claim(name, data)
        return name

    def claim(self, name: str, data: bytes) -> None:
        """Add a file under exactly this name, first moving aside one that is not ours."""
        if name not in self.ours and os.path.lexists(self.folder / name):
            stem, suffix = os.path.splitext(name)
            self.aside[name] = kept = unused(f"{stem}.kept", self.present, suffix)
            self.messages.append(
                f"{self.folder / name} was changed or is not from a report, so kept it as {kept}"
            )
        self.new[name] = data

    def stale(self) -> list[str]:
        """Files of the earlier report that the new one does not replace."""
        return sorted(self.ours - set(self.new))
