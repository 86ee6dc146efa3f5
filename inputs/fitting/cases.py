"""A log of events, with several rows for each case, as a log with one row a customer."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from ...models.arrays import Bools, Floats, Ints
from ...models.errors import InputError, quoted
from ..tables.columns import Column, distinct
from ..tables.roles import content, load_roles, unassigned
from ..tables.table import SAMPLE_ROWS, Table
from .choices import Choices
from .clocks import TIME_ROLES, timeline_of
from .log_times import after_arrival, check_readable
from .lookalikes import CASE, is_whole, likeness, says
from .outcomes import tells_abandonment

_ACTIVITY = r"activity|event|step|action|stage|task|concept name|aktivität|activité|actividad"
_MOST_EVENTS = 50


def _kinds(column: Column) -> int:
    return len(distinct(column.cells)[1])


def _repeats(column: Column) -> bool:
    filled = column[~column.blank]
    return len(filled) > 3 and len(filled) >= 1.5 * _kinds(filled)


def _in_order(ids: Column, seconds: Floats, steps: Column | None) -> tuple[Ints, Bools, bool]:
    """The rows by case and time, which of them open a case, and whether one step opens most.

    Where that step follows the usual last one, the id has been used again for a new case.
    """
    codes = np.where(ids.blank, -1 - np.arange(len(ids)), distinct(ids.cells)[0])
    labels = np.zeros(len(ids), np.int64) if steps is None else steps.labels()[0]
    earliest = pd.Series(seconds).groupby(codes).transform("min").to_numpy() == seconds
    opening = np.bincount(labels[earliest], minlength=1).argmax()
    order = np.lexsort((labels != opening, seconds, codes))
    labels, first = labels[order], np.r_[True, np.diff(codes[order]) != 0]
    opens = labels == opening
    opened, cases = int(opens[first].sum()), int(first.sum())
    if steps is None or opened < 0.8 * cases or opens.mean() > 0.7:
        return order, first, False
    closing = np.bincount(labels[np.roll(first, -1)]).argmax()
    split = first | (opens & (np.roll(labels, 1) == closing) & (closing != opening))
    no_chance = says(steps.name, _ACTIVITY) or bdtrc(opened - 1, cases, opens.mean()) < 1e-3
    stepwise = bool(no_chance and opens.sum() <= 1.5 * split.sum())
    return order, split if stepwise else first, stepwise


def _is_brief(seconds: Floats, first: Bools) -> bool:
    """Whether a case's rows lie close together, as a returning customer's visits do not."""
    last = np.roll(first, -1)
    spans = (seconds[last] - seconds[first])[~last[first]]
    spans = spans[~np.isnan(spans)]
    return len(spans) > 0 and bool(0 < np.median(spans) < 0.1 * np.ptp(seconds[~np.isnan(seconds)]))


def find_cases(table: Table, found: Mapping[str, int], choices: Choices) -> dict[str, int]:
    """The columns `case` and `activity` of a log of events, or none. If in doubt, it asks."""
    if (choices.columns or {}).get("case") == "":
        return {}
    others = {role: index for role, index in found.items() if role not in ("id", "outcome")}
    samples = {i: table.sample(i) for i in unassigned(table, others, "text", "number")}
    samples |= {i: table.sample(i) for i, name in enumerate(table.names) if name.lower() == "id"}
    texts = [i for i, column in samples.items() if content(column) == "text"]
    steps = [i for i in texts if _kinds(samples[i]) <= _MOST_EVENTS]
    steps = sorted(steps, key=lambda i: not says(table.names[i], _ACTIVITY))[:3]
    named = [i for i in samples if i == found.get("id") or likeness(samples[i]) == "id"]
    timed = bool(found.keys() & {"end", "service"})
    # The first rows of a long log may show each case only once.
    long = len(table.sample(found["time"])) > SAMPLE_ROWS / 2
    likely = not timed or any(says(table.names[i], _ACTIVITY) for i in steps)
    ids = [i for i in named if (long and likely) or _repeats(samples[i])]
    if steps and not timed:
        many = {i: c for i, c in samples.items() if len(c) <= _MOST_EVENTS * _kinds(c)}
        by_step = long and any(_kinds(samples[i]) <= 2 for i in steps)
        ids += [
            i for i, c in many.items() if (i in texts or is_whole(c)) and (by_step or _repeats(c))
        ]
    ids = [found["case"]] if "case" in found else list(dict.fromkeys(ids))[:4]
    if not ids:
        return {}
    wanted = {role: found[role] for role in TIME_ROLES if role in found}
    columns = load_roles(table, wanted | {str(i): i for i in (*ids, *steps)})
    ids = [i for i in ids if "case" in found or _repeats(columns[str(i)])]
    if not ids:
        return {}
    seconds, doubtful = timeline_of(columns, choices).seconds, None
    for case in ids:
        for step in (*(i for i in steps if i != case), None):
            order, first, stepwise = _in_order(columns[str(case)], seconds, columns.get(str(step)))
            brief = _is_brief(seconds[order], first)
            events = step is not None and says(table.names[step], _ACTIVITY)
            if stepwise and step is not None and ("case" in found or events or brief):
                return {"case": case, "activity": step}
            of_cases = case in named and says(table.names[case], rf"({CASE})(id)?|^id$")
            if doubtful is None and ((stepwise and not timed) or (of_cases and (brief or events))):
                doubtful = table.label(case)
    if doubtful is not None and "case" not in found:
        raise InputError(
            f"several rows share each value of {quoted(doubtful)}; if they are one customer, say "
            f"{table.reading.option('column', f'case={doubtful}')}, or --column case= if each row "
            "is one arrival"
        )
    return {}


def first_rows(columns: dict[str, Column], choices: Choices) -> tuple[dict[str, Column], str]:
    """Each case's first row, with the time until its last as its service; and a note of that."""
    time, steps = columns["time"], columns.get("activity")
    line = timeline_of(columns, choices)
    check_readable(time, line.own.seconds, "a time")
    ends = line.seconds
    if "end" in columns:
        ends = np.fmax(ends, ends + after_arrival(columns["end"], line))
    order, first, _ = _in_order(columns["case"], line.seconds, steps)
    opening, closing = order[first], order[np.roll(first, -1)]
    stays = np.fmax.reduceat(ends[order], np.flatnonzero(first)) - line.seconds[opening]
    stays[(opening == closing) & (stays == 0)] = np.nan
    cases = {role: columns[role][opening] for role in TIME_ROLES if role in columns}
    cases["service"] = replace(cases["time"], name="stay (s)", cells=stays)
    if "outcome" in columns:
        cases["outcome"] = columns["outcome"][closing]
    elif steps is not None and tells_abandonment(steps[closing]):
        cases["outcome"] = steps[closing]
    note = (
        f"Each {quoted(columns['case'].name)} was taken for one customer, served from its first "
        "row to its last. Any waiting in between makes the service time too long. "
        "--column case= makes each row an arrival."
    )
    return cases, note
