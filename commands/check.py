"""`check`: another simulator's output against the equations."""

import os
from collections.abc import Iterator, Mapping

import numpy as np

from ..inputs.samples.layouts import SamplesLike, read_samples
from ..inputs.samples.paths import Samples
from ..inputs.scenarios.files import ScenarioLike, load
from ..models.scenarios.scenario import Scenario
from ..models.scenarios.starts import StartLike
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_folder
from ..reports.views.check import check_result
from ..validation.retiming import close_run_up, retimed
from ..validation.statistics.agreement import Agreement, Reference
from ..validation.statistics.customers.records import events_of
from ..validation.statistics.levels import as_chance
from ..validation.statistics.several import JointReference, columns_of


def _doubts(scenario: Scenario, samples: Samples) -> Iterator[str]:
    """Where the last digits of a time decide a state, so that a correct simulator may fail."""
    if samples.stays is not None and samples.times[0] == 0 and not scenario.starts_in_limit:
        moved = np.count_nonzero(samples.states[:, 0] != scenario.start)
        rounded = not events_of(samples.stays, scenario.horizon).are_exact
        if rounded and 0 < moved < len(samples.states) / 2:
            yield (
                f"The times look rounded, which may have moved an event to t = 0 in {moved:,} of "
                "the paths. Write all their digits, or leave 0 out of the scenario's times."
            )
    laws = [s.law for s in scenario.queue.stations if s.law]
    is_fixed = any(law.family == "fixed" for each in laws for law in each.laws)
    if is_fixed and (scenario.start or len(scenario.chain.modes) > 1):
        yield (
            "A fixed service that begins at the start or at a change of servers may end just at a "
            "tested time, and rounding then decides the state. If so, test at other times."
        )


def judged(scenario: Scenario, samples: Samples, alpha: float) -> tuple[Agreement, list[str]]:
    """Compare samples on their own times. Also returns all that qualifies the verdict."""
    notes = list(samples.notes)
    if samples.times[-1] < scenario.horizon * (1 - 1e-9):
        notes.append(
            f"The samples end at t = {samples.times[-1]:g}, before the scenario's horizon of "
            f"{scenario.horizon:g}; later times are untested."
        )
    if not np.array_equal(samples.times, scenario.times):
        scenario = scenario.replace(times=samples.times)
    up, stays = close_run_up(scenario), None if scenario.starts_in_limit else samples.stays
    if scenario.chain.several or scenario.queue.stand_ins():
        names, columns = columns_of(samples, scenario.chain.shown)
        agreement = JointReference.of(up.scenario, names).compare(columns, alpha, stays)
    else:
        agreement = Reference(up.scenario).compare(samples.states, alpha, stays)
    if not up.guaranteed:
        notes.append(
            f"The limiting regime was taken as the law {up.shift:g} after an empty start. That "
            "this is long enough is an estimate."
        )
    if not agreement.passed:
        notes += _doubts(scenario, samples)
    return retimed(agreement, up), [*notes, *agreement.notes]


def check(
    scenario: ScenarioLike,
    samples: SamplesLike,
    *,
    alpha: float = 0.01,
    start: StartLike | None = None,
    of: str | None = None,
    until: str | None = None,
    columns: Mapping[str, str] | None = None,
    layout: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    out: PathLike | None = None,
) -> Result:
    """Test samples against the equations; a correct simulator fails with chance <= alpha.

    `samples` is a file, a DataFrame or an array: states by replication and time (of several
    counts, a column for each), or one row a customer's visit. `columns` names columns by their role
    where that is not evident. The headline of a failure says where and which way, and that of a
    pass what size of error would have been caught.
    """
    check_folder(out)
    model, alpha = load(scenario, start, of=of, until=until), as_chance("alpha", alpha)
    reading = {"layout": layout, "sheet": sheet, "decimal": decimal, "encoding": encoding}
    agreement, notes = judged(
        model, read_samples(samples, model, columns=columns, **reading), alpha
    )
    source = os.fspath(samples) if isinstance(samples, str | os.PathLike) else "samples.csv"
    settings = {"samples": source, "alpha": alpha, "start": start, "column": columns, **reading}
    return check_result(model, agreement, notes, settings).saved(out)
