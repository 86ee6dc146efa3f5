"""Finished work on disk, so that an interrupted run can go on.

A checkpoint is an SQLite file, which makes each save whole or absent. Its `user_version` is the
format. The table `run` says what the work is for, and `pieces` holds NumPy .npz archives.

A file of release 1.0 names no way of drawing. It goes on with the paths that that release drew.
"""

import hashlib
import io
import json
import math
import os
import sqlite3
import time
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.npyio import NpzFile
from numpy.typing import ArrayLike

from ...models.arrays import Ints
from ...models.errors import InputError, quoted
from ...models.queue import plain
from ...models.scenarios.scenario import Scenario

FORMAT = 1
_DRAWING = "way of drawing"
_PRESENT_DRAWING = 2  # any change in the paths of a seed needs a new one
_APPLICATION = 0x51424E44  # "QBND"
_SECONDS_BETWEEN_SAVES = 1.0
_TRIAL_PATHS, _TRIAL_TIMES, _TRIAL_SLICES = 128, 4001, 100
_NONE = json.dumps(None)

Arrays = Mapping[str, Any]


def fingerprint(scenario: Scenario) -> str:
    """A digest of all that decides a scenario's paths. A Python function is known by its values."""
    probes = np.linspace(0, scenario.horizon, 1009)
    values = [rate(probes) for rate in scenario.chain.rates if not rate.guaranteed]
    facts = [scenario.queue, scenario.queue.parameters, scenario.start, scenario.times, values]
    facts += [scenario.origin] if scenario.chain.several else []
    facts += ["limit"] if scenario.starts_in_limit else []
    facts += [] if scenario.counts_all else [{"of": scenario.quantity.text}]
    facts += [{"until": scenario.reached.text}] if scenario.reached else []
    facts += [scenario.queue.timing] if scenario.queue.timing else []
    return hashlib.sha256(json.dumps(plain(facts), sort_keys=True).encode()).hexdigest()


def is_released(path: str | os.PathLike[str] | None) -> bool:
    """Whether this is a checkpoint that release 1.0 began. `Checkpoint` words any fault of it."""
    if isinstance(path, str | os.PathLike) and os.path.isfile(path):
        with suppress(sqlite3.Error), closing(sqlite3.connect(Path(path).absolute())) as database:
            stored = dict(database.execute("SELECT key, value FROM run"))
            return bool(stored.get(_DRAWING, _NONE) == _NONE)
    return False


def as_read(scenario: Scenario, released: bool | None) -> Scenario:
    """The scenario itself, or as release 1.0 read it."""
    if not released:
        return scenario
    from ..released.scenarios import rounded

    return rounded(scenario)


def identity_of(command: str, scenario: Scenario, released: bool | None) -> dict[str, object]:
    """What every checkpoint says of its run."""
    digest = fingerprint(as_read(scenario, released))
    drawing = None if released else _PRESENT_DRAWING
    return {"command": command, "scenario": digest, _DRAWING: drawing}


def _misreading(what: str) -> str:
    return (
        f"it is from release 1.0, which misread {what}, so its numbers are not those of this "
        "scenario; delete it or name another file"
    )


def released_grid(axes: Mapping[str, tuple[float, ...]]) -> str:
    """What release 1.0 said of a sweep's grid. It rounded each operation of a value.

    Raises InputError if it misread one.
    """
    from ..released.rates import in_floats
    from ..released.scenarios import is_misread

    def rounded(name: str, value: float) -> float:
        near = in_floats(value)
        if is_misread(value):
            raise InputError(f"checkpoint: {_misreading(f'{name} = {value:g} as {near:g}')}")
        return int(near) if near % 1 == 0 and abs(near) < 2**53 else near

    return repr({name: tuple(rounded(name, x) for x in own) for name, own in axes.items()})


def _trial(scenario: Scenario) -> tuple[Ints, float]:
    """The states of a custom chain in a trial run, and one that paths will hardly pass."""
    states = np.array([scenario.start])
    if scenario.queue.kind != "custom":
        return states, 0
    from ..engine.driver import engine_for

    edges = scenario.chain.pieces(scenario.horizon).edges[:_TRIAL_TIMES]
    times = np.union1d(edges, np.linspace(0, scenario.horizon, _TRIAL_TIMES))
    with suppress(InputError):  # a chain that was only solved may be past simulating
        slices = engine_for(scenario).slices(times, range(_TRIAL_PATHS), 0)
        for work, _, logged in islice(slices, _TRIAL_SLICES):
            states = np.union1d(states, logged)
            if not work.alive:
                return states, 2 * int(states[-1]) + 10
    return states, math.inf


def _nearest_folder(path: Path) -> Path:
    return next(folder for folder in path.absolute().parents if os.path.lexists(folder))


class Checkpoint:
    """Numbered pieces of a run. The file is made at the first save.

    Raises InputError if there is a file already and it is not a checkpoint of the same `run`.
    """

    def __init__(self, path: str | os.PathLike[str], run: Mapping[str, object]) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"checkpoint: {quoted(path)} is not a path; name a file")
        self.path = Path(path)
        self._unsaved: dict[int, Arrays] = {}
        self._due = 0.0
        self._run = {key: json.dumps(value) for key, value in run.items()}
        if os.path.lexists(self.path):
            with self._opened():
                pass
        elif not os.access(folder := _nearest_folder(self.path), os.W_OK) or not folder.is_dir():
            raise self._refusal(f"cannot write in {folder}; name another file")

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"checkpoint {self.path}: {cause}")

    @contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        """One transaction."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(self.path.absolute())) as database, database:
                database.execute("BEGIN IMMEDIATE")
                self._check(database)
                yield database
        except (OSError, sqlite3.OperationalError) as error:
            cause = getattr(error, "strerror", None) or error
            raise self._refusal(f"cannot use it: {cause}; fix that or name another file") from None
        except (sqlite3.DatabaseError, zipfile.BadZipFile):
            raise self._refusal("it is damaged or is no checkpoint; name another file") from None

    def _check(self, database: sqlite3.Connection) -> None:
        if self.path.stat().st_size == 0:
            database.execute(f"PRAGMA application_id = {_APPLICATION}")
            database.execute(f"PRAGMA user_version = {FORMAT}")
            database.execute("CREATE TABLE run (key TEXT PRIMARY KEY, value TEXT)")
            database.execute("CREATE TABLE pieces (number INTEGER PRIMARY KEY, arrays BLOB)")
            database.executemany("INSERT INTO run VALUES (?, ?)", self._run.items())
        if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
            raise sqlite3.DatabaseError
        [version] = database.execute("PRAGMA user_version").fetchone()
        if version != FORMAT:
            raise self._refusal(f"its format is {version}, not {FORMAT}; upgrade queuebounds")
        stored = dict(database.execute("SELECT key, value FROM run"))
        for key, value in self._run.items():
            if stored.get(key, _NONE) != value:
                cause = f"it belongs to a run with another {key}; delete it or name another file"
                raise self._refusal(cause)

    def check_reading(self, scenario: Scenario, seen: ArrayLike = ()) -> None:
        """Refuse work of release 1.0, which has `seen` those states, if it misread the scenario."""
        from ..released.scenarios import misread

        tried, highest = _trial(scenario)
        if text := misread(scenario, np.union1d(tried, np.asarray(seen, np.int64)), highest):
            raise self._refusal(_misreading(quoted(text)))

    def pieces(self) -> dict[int, Arrays]:
        """Everything that has been saved."""
        if not os.path.lexists(self.path):
            return {}
        with self._opened() as database:
            found = database.execute("SELECT number, arrays FROM pieces")
            return {number: dict(NpzFile(io.BytesIO(data))) for number, data in found}

    def put(self, number: int, arrays: Arrays) -> None:
        """Replace a piece. It reaches the disk with the next save, which follows soon."""
        self._unsaved[number] = arrays
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        """Write the pieces that wait. A slow save puts off the next, so saving never dominates."""
        if not self._unsaved:
            return
        began = time.monotonic()
        with self._opened() as database:
            for number, arrays in self._unsaved.items():
                archive = io.BytesIO()
                np.savez(archive, **arrays)
                database.execute("REPLACE INTO pieces VALUES (?, ?)", (number, archive.getvalue()))
        self._unsaved.clear()
        now = time.monotonic()
        self._due = now + max(_SECONDS_BETWEEN_SAVES, 20 * (now - began))


@contextmanager
def kept(
    path: str | os.PathLike[str] | None, run: Mapping[str, object]
) -> Iterator[Checkpoint | None]:
    """The checkpoint at `path`, if there is one, saved once more however the work inside ends."""
    checkpoint = None if path is None else Checkpoint(path, run)
    try:
        yield checkpoint
    finally:
        if checkpoint is not None:
            checkpoint.save()
