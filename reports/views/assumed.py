"""What `measures` and `staff` assumed, in words: of the start, the days and the law of service."""

import numpy as np

from ...analytic.limiting.starting import cycle_of
from ...analytic.service.days import Days
from ...analytic.service.staged_waits import StagedLine
from ...analytic.service.study import ANY, Study
from ...analytic.solver.unlimited.routes import is_unlimited
from ...models.queues.multiserver import Multiserver


def _mixing(study: Study, days: Days) -> list[str]:
    demand, factors = study.scenario.demand, days.given.factors
    if study.day != ANY or demand is None:
        return []
    if not days.several:
        return ["The scenario's days do not differ, so every day has the same law."]
    law = (
        f"the {len(demand.factors):,} that the scenario lists"
        if demand.factors
        else "a law through the quiet and the busy day, half normal on each side"
    )
    notes = [
        f"All days are mixed: a day's arrivals are the scenario's times a factor from {law} "
        f"({factors[0]:.3g} to {factors[-1]:.3g}). Shares and waits are of all days' customers "
        "together, so busy days weigh more."
    ]
    if not days.poisson and len(days.mix.factors) < len(factors):
        notes[0] += f" {len(days.mix.factors)} levels stand for that law, also in any p_error."
    return notes


def _holding(study: Study, days: Days) -> list[str]:
    demand = study.scenario.demand
    if not study.scenario.starts_in_limit or demand is None or np.allclose(demand.days(), 1):
        return []
    notes = [
        "A day's factor is taken to hold for the whole run and for long before it, as in a quiet "
        "or a busy season. A lone such day would differ less at first."
    ]
    if any(days.endless):
        notes.append(
            f"On {days.mix.weights @ days.endless:.1%} of the days the arrivals reach or very "
            "nearly reach what the servers can handle, and nobody gives up. Those count as having "
            "an endless queue, in which everyone waits for ever. For single days, which do end, "
            "start from a number, as with --start 0."
        )
    return notes


def assumptions(study: Study, days: Days) -> list[str]:
    """Notes on the days that were solved for a study."""
    ignored = [] if study.model is study.scenario else ["`of` and `until` are ignored here."]
    return [*_mixing(study, days), *_holding(study, days), *ignored]


def exponential_in_words(study: Study) -> str:
    """What `memoryless` puts in place of a law."""
    if study.scenario.starts_in_limit and cycle_of(study.model) == 0:
        return "exponential service with the same mean"
    return (
        "exponential service, at a rate that gives unlimited servers the same number present at "
        "each time"
    )


def law_notes(study: Study, days: Days) -> list[str]:
    """Which measures rest on what, where they are not those of the real laws of service."""
    queue = study.scenario.queue
    if is_unlimited(study.model):
        return []
    fits = "; ".join(queue.stand_ins())
    if days.scenario is not study.model:
        return [
            f"All these measures, and p_error, are for {exponential_in_words(study)}, in place of "
            "the scenario's law. `simulate` can draw the law itself."
        ]
    if not isinstance(queue, Multiserver) or queue.law is None or StagedLine.of(queue):
        return [f"These measures are those of a stand-in, as is p_error: {fits}."] if fits else []
    basis = f"a stand-in, {fits}" if fits else "the law of service itself"
    return [
        f"The numbers present and waiting, utilisation, p_wait and p_blocked are for {basis}. "
        "service_level, mean_wait and p_abandon are approximate, beyond p_error: an arrival finds "
        "that number present, but those ahead then leave as with exponential service of the same "
        "mean."
    ]
