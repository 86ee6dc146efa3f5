"""Writing files so that a failure never damages what was there."""

import os
import secrets
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ...models.errors import InputError, quoted, suggestion

EXPORTS = ("svg", "pdf", "tex")
PathLike = str | os.PathLike[str]

# Held while a folder changes from one report to the next. Whoever ends the process takes it first.
committing = threading.RLock()


def as_exports(given: Sequence[str] | str | None) -> tuple[str, ...]:
    """Read formats to export, as a list or as text with commas."""
    words = given.split(",") if isinstance(given, str) else given or ()
    formats = [str(word).strip().lower() for word in words if word]
    for word in formats:
        if word not in EXPORTS:
            hint = suggestion(word, EXPORTS, loose=True)
            raise InputError(f"export: unknown format {quoted(word)}; {hint}")
    return tuple(dict.fromkeys(formats))


def check_folder(folder: PathLike | None) -> None:
    """Raise InputError if files could not be written in `folder`. Nothing is left behind."""
    if folder is None:
        return
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
        raise InputError(f"{quoted(folder)} is not a path; name a folder")
    path = Path(folder)
    with explained(path):
        nearest = next(place for place in (path, *path.parents) if _exists(place))
        if not nearest.is_dir():
            cause = "it is" if nearest == path else f"{nearest} is"
            raise InputError(f"{path}: cannot write here: {cause} not a folder; name another")
        probe = temporary_name(nearest)
        try:
            probe.write_bytes(b"\n")
        finally:
            probe.unlink(missing_ok=True)


def check_file(path: PathLike | None) -> None:
    """Raise InputError if `write_atomic` could not write `path`."""
    if path is None:
        return
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{quoted(path)} is not a path; name a file")
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder; name a file")
    if not _is_stream(Path(path)):
        check_folder(Path(path).parent)


def check_apart(path: PathLike | None, source: object, message: str) -> None:
    """Raise InputError with `message` if writing `path` would destroy the input `source`."""
    if isinstance(source, str | os.PathLike) and path is not None:
        both = os.path.exists(source) and os.path.exists(path)
        if both and os.path.samefile(source, path):
            raise InputError(f"{path}: {message}")


def write_atomic(path: PathLike, data: str | bytes) -> None:
    """Write a file whole or not at all, making its folder if need be. Text becomes UTF-8."""
    path = Path(path)
    content = encoded(data)
    with explained(path):
        if _is_stream(path):
            path.write_bytes(content)
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = temporary_name(target.parent)
        try:
            write_durably(temporary, content)
            if target.is_file():
                temporary.chmod(target.stat().st_mode)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def encoded(data: str | bytes) -> bytes:
    """Text as UTF-8. Bytes of a file name that were never text become question marks."""
    return data.encode(errors="replace") if isinstance(data, str) else data


def write_durably(path: Path, content: bytes) -> None:
    """Write a new file, and wait until the disk has it: a full disk may say so only then."""
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def temporary_name(folder: Path) -> Path:
    """An unused hidden name in a folder."""
    return folder / f".queuebounds-{secrets.token_hex(6)}.tmp"


def _exists(path: Path) -> bool:
    try:
        path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def _is_stream(path: Path) -> bool:
    """Whether the path is a pipe or a device, such as /dev/stdout, which must not be replaced."""
    return os.path.exists(path) and not (path.is_file() or path.is_dir())


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into an InputError of one line."""
    try:
        yield
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        raise InputError(f"{path}: cannot write here: {cause}; fix that or name another") from None
