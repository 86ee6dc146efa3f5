"""One engine's paths, held against the solver."""

from dataclasses import dataclass, replace

from ..models.scenarios.scenario import Scenario
from ..sim.runs.replicate import Run, sample_paths, tally
from .statistics.agreement import Agreement, Reference, compare_counts
from .statistics.levels import share_of

_HELD_STATES = 4_000_000
_FOLLOWED_PATHS = 10_000


@dataclass(frozen=True, eq=False)
class Simulation:
    """An engine's paths against the solver.

    `steps` tests whole paths. If there are more than it can hold, `laws` tests the counts of all.
    """

    steps: Agreement
    laws: Agreement | None

    @property
    def agreements(self) -> list[Agreement]:
        """The one with the most paths first."""
        return [self.steps] if self.laws is None else [self.laws, self.steps]

    @property
    def passed(self) -> bool:
        return all(agreement.passed for agreement in self.agreements)


def _held(scenario: Scenario, paths: int) -> int:
    return min(paths, max(_HELD_STATES // len(scenario.times), 2))


def simulation_of(reference: Reference, run: Run, alpha: float) -> Simulation:
    """Run the paths and test them. A correct engine fails with chance at most `alpha`."""
    scenario, total = reference.scenario, len(run.paths)
    held = _held(scenario, min(total, _FOLLOWED_PATHS))
    states = sample_paths(scenario, replace(run, paths=run.paths[:held]))
    if held == total:
        return Simulation(reference.compare(states, alpha), None)
    steps = reference.compare(states, share_of(alpha, 0.5))
    counts = steps.tally + tally(scenario, replace(run, paths=run.paths[held:]))
    return Simulation(steps, compare_counts(reference.solution, counts, alpha=share_of(alpha, 0.5)))
