"""What `simulate` shows: estimates with their bands, and the table of paths."""

import math

import numpy as np
import pandas as pd

from ...models.arrays import Ints
from ...models.rounding import rounded_up
from ...models.scenarios.scenario import Scenario
from ...sim.tally import Tally
from ...validation.statistics.confidence import Window, cap, range_of
from ...validation.statistics.finding import rounded
from ...validation.statistics.wording import paths as in_words
from ..content import Chart, Line, Section, Settings
from ..result import Result
from .common import AXES, confidence, each_heading, has_stations, time_chart
from .model import opening


def paths_table(model: Scenario, states: Ints) -> pd.DataFrame:
    """States [shown count, replication, time] as rows of replication, t and each count."""
    replication, place = np.indices(states.shape[1:], dtype=np.int32).reshape(2, -1)
    times = pd.Categorical.from_codes(place, pd.Index([repr(t) for t in model.times.tolist()]))
    counts = dict(zip(model.chain.shown, states.reshape(len(states), -1), strict=True))
    return pd.DataFrame({"replication": replication, "t": times, **counts})


def _chart(model: Scenario, table: pd.DataFrame, name: str, title: str, axis: str) -> Chart:
    line = Line("simulation", table["t"], table[name], table[f"{name}_low"], table[f"{name}_high"])
    return time_chart(
        model, f"Estimated {title}", axis, [line], "The band holds at all times together."
    )


def _figures(model: Scenario, table: pd.DataFrame) -> list[Chart]:
    titles, axes = {"mean": "mean", "sd": "sd", "p0": "chance of an empty system"}, dict(AXES)
    if not model.counts_all:
        text = model.quantity.text
        titles = {
            "mean": f"mean of {text}",
            "sd": f"sd of {text}",
            "p0": f"chance that {text} is 0",
        }
        axes |= {"mean": "value", "sd": "value"}
    if model.reached:
        titles["p_reached"] = f"chance that {model.reached.text} has been reached"
    return [
        _chart(model, table, key, title, axes.get(key, AXES["p0"])) for key, title in titles.items()
    ]


def _each_count(model: Scenario, table: pd.DataFrame) -> Section:
    word, axis = ("at", AXES["mean"]) if has_stations(model) else ("of", "count")
    figures = [
        _chart(model, own, "mean", f"mean {word} {name}", axis)
        for name, own in table.groupby("count", sort=False)
    ]
    return Section(each_heading(model), figures=figures)


def _cut_off(model: Scenario, counts: Tally) -> str:
    """What the limits of the mean and the sd are limits of."""
    known, several = range_of(model), len(model.chain.shown) > 1
    floor, top, _ = Window.around(counts.quantity, known)
    if known is None:
        name = "total" if several else model.chain.shown[0]
        words = (
            f" The upper limits of mean and sd are those of min({name}, {int(top)}); "
            f"the largest {'total' if several else 'state'} seen is {counts.largest}."
        )
    elif (floor, top) == known:
        words = ""
    else:
        ends = [f"below {floor:g}"] * (floor > known[0]) + [f"above {top:g}"] * (top < known[1])
        words = (
            f" Those of mean and sd are for {model.quantity.text} cut off {' and '.join(ends)}, "
            "where no value was seen."
        )
    return (
        words
        + " Each count is cut off at the first power of two above all that it showed." * several
    )


def _stand_ins(model: Scenario, engine: object) -> list[str]:
    if not (fits := model.queue.stand_ins()):
        return []
    if engine == "simpy":
        return ["SimPy draws the real laws of service, where the compiled engine has only a fit."]
    return [
        f"The compiled engine ran a fit: {'; '.join(fits)}. The limits are for that fit; "
        "the engine simpy draws the real laws."
    ]


def simulate_result(
    model: Scenario,
    counts: Tally,
    tables: dict[str, pd.DataFrame],
    goal: float | None,
    settings: Settings,
    alpha: float,
) -> Result:
    """`tables` starts with the estimates. They pass if they reach the precision `goal`."""
    table, engine = tables["estimates"], settings["engine"]
    mean = table["mean"]
    width = float(np.maximum(mean - table["mean_low"], table["mean_high"] - mean).max())
    headline = f"Simulated {in_words(counts.replications)} with the {engine} engine. "
    if math.isinf(width) and (model.chain.several or not model.counts_all):
        headline += "The batches have no finite mean, so this mean may have no limit either."
    elif math.isinf(width):
        headline += "The batches have no finite mean, so the queue's mean has no upper limit."
    else:
        within = rounded(rounded_up(width, 3), 3)
        headline += f"The limits of the mean are within {within} of it at every time."
    reached = None if goal is None else width <= goal
    if reached is False:
        headline += f" The precision of {goal:g} was not reached; allow more replications."
    if engine != "simpy" and model.queue.stand_ins():
        headline += " The service times are a phase-type fit."
    figures = _figures(model, table)
    sections = [opening(model, figures), Section("Estimates", figures=figures[1:])]
    sections += [_each_count(model, tables["counts"])] if "counts" in tables else []
    note = (
        f"All limits hold together with confidence {confidence(alpha)}, whatever the shape "
        f"of the law.{_cut_off(model, counts)}"
    )
    top = (
        cap(counts.largest)
        if model.counts_all
        else Window.around(counts.quantity, range_of(model)).top
    )
    return Result(
        "simulate",
        f"Simulation: {model.name}",
        headline,
        tables,
        sections=sections,
        passed=reached,
        notes=[note, *_stand_ins(model, engine)],
        scenarios=[model],
        settings=settings,
        details={"replications": counts.replications, "events": counts.events, "cap": top},
    )
