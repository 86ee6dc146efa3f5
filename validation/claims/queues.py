"""The queues that claims speak of, each solved once however many claims need it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...analytic.limiting.regime import limiting_regime
from ...analytic.solver.forward import evolve
from ...analytic.solver.solution import Solution
from ...analytic.solver.truncated import leaking_chain, truncated_chain
from ...inputs.scenarios.files import load
from ...models.arrays import Floats
from ...models.scenarios.claims import Start
from ...models.scenarios.scenario import Scenario
from ..bounds.starts import empty_start, law_from, limit_depends_on_start, limit_from
from .entries import Entry

_WINDOW_POINTS = 41
_KEPT_BYTES = 200_000_000
_CUTS = {"truncation": truncated_chain, "corner": leaking_chain}


def _grid(entry: Entry, horizon: float) -> Floats:
    first, last = entry.window or (0.0, horizon)
    whole = np.arange(0, last, entry.step)
    return np.unique(np.round(np.r_[whole, np.linspace(first, last, _WINDOW_POINTS)], 9))


@dataclass
class Queues:
    """Scenarios and solutions for entries. The latest solutions are kept."""

    _scenarios: dict[str, Scenario] = field(default_factory=dict)
    _solutions: dict[tuple[Scenario, Start | None, str, int], Solution] = field(
        default_factory=dict
    )

    def scenario(self, entry: Entry, changes: Mapping[str, object] | None = None) -> Scenario:
        """The entry's queue, with further `changes`, on the entry's times."""
        if isinstance(entry.scenario, Scenario):
            return entry.scenario
        keys = {**entry.queue, **(changes or {})}
        name = keys.pop("scenario", entry.scenario)
        label = repr((name, keys, entry.window, entry.step, entry.tolerance))
        if label not in self._scenarios:
            base = load(name)
            added = keys.pop("add", {})
            queue = base.queue.replace(**keys)
            raised = {key: f"({queue.spec()[key]}) + {more}" for key, more in added.items()}
            self._scenarios[label] = base.replace(
                queue=queue.replace(**raised),
                times=_grid(entry, base.horizon),
                tolerance=entry.tolerance,
            )
        return self._scenarios[label]

    def law(
        self,
        entry: Entry,
        start: Start | None,
        changes: Mapping[str, object] | None = None,
        cut: str = "",
    ) -> Solution:
        """The law from `start`, or the limiting regime if that is None, on the times to judge.

        `cut` names one of `_CUTS`, to be made at the entry's constant `top`.
        """
        scenario = self.scenario(entry, changes)
        key = (scenario, start, cut, int(entry.constants["top"]) if cut else 0)
        solution = self._solutions.pop(key) if key in self._solutions else _solve(*key)
        self._solutions[key] = solution
        while sum(map(_bytes, self._solutions.values())) > _KEPT_BYTES:
            del self._solutions[next(iter(self._solutions))]
        if not entry.windowed:
            return solution
        inside = solution.times >= entry.window[0]
        return solution.rows(inside, solution.times[inside])

    def counterpart(self, entry: Entry, start: Start) -> Solution:
        """The law that the entry compares with the one from `start`."""
        if entry.against in _CUTS:
            return self.law(entry, start, cut=entry.against)
        if entry.against == "empty":
            return self.law(entry, empty_start(self.scenario(entry)))
        if entry.against == "limit" and limit_depends_on_start(scenario := self.scenario(entry)):
            return limit_from(scenario, start, scenario.times)
        return self.law(entry, None if entry.against == "limit" else start, entry.other)


def _bytes(law: Solution) -> int:
    return law.probabilities.nbytes + (law.joint.probabilities.nbytes if law.joint else 0)


def _solve(scenario: Scenario, start: Start | None, cut: str, top: int) -> Solution:
    if start is None:
        return limiting_regime(scenario, scenario.times)
    if not cut:
        return law_from(scenario, start, scenario.times)
    chain = _CUTS[cut](scenario.chain_from(int(start)), top)
    return evolve(chain, int(start), scenario.times, scenario.tolerance)
