"""One scenario through both engines, the solver and the bounds, at one false-alarm level."""

import math
from dataclasses import dataclass, replace

from ..analytic.solver.forward import solve_scenario
from ..analytic.solver.solution import Solution
from ..models.errors import GuaranteeError, LimitError
from ..models.scenarios.scenario import Scenario
from ..sim.runs.replicate import ENGINES, Run
from ..sim.runs.work import expected_events
from ..sim.stories.kinds import has_story
from ..sim.stories.thinning import Contradiction
from .bounds.checks import BoundCheck, check_bounds
from .bounds.simulated import with_simulation
from .simulations import Simulation, simulation_of
from .statistics.agreement import Reference
from .statistics.customers import CustomerCheck, compare_customers
from .statistics.levels import share_of
from .witnessing import Testimony, contradicted, testimony

# The shares of alpha. They sum to 1, with the first spent on each engine.
_ENGINE, _BOUNDS, _CUSTOMERS = 0.4, 0.1, 0.1
# By default: the fewest paths, the most, and the events that they should cost.
_EFFORT = {"compiled": (200, 100_000, 2e8), "simpy": (4, 1_000, 4e5), "pairs": (100, 20_000, 2e7)}


@dataclass(frozen=True, eq=False)
class Trial:
    """Everything that `validate` found for one scenario."""

    scenario: Scenario
    perturbed: Scenario
    solution: Solution
    simulations: dict[str, Simulation]
    bounds: list[BoundCheck]
    customers: CustomerCheck | None
    notes: list[str]
    witness: Testimony

    @property
    def conflicts(self) -> list[BoundCheck]:
        """The bounds on whose distance the solver and the simulation contradict each other."""
        return [check for check in self.bounds if check.conflict is not None]

    @property
    def passed(self) -> bool:
        simulated = self.witness.passed and all(
            simulation.passed for simulation in self.simulations.values()
        )
        waited = self.customers is None or self.customers.passed
        bounded = all(check.passed for check in self.bounds)
        return simulated and waited and bounded and not self.conflicts


def _paths(purpose: str, events: float) -> int:
    """A round number of paths. It rests on counts of events, never on the clock."""
    fewest, most, budget = _EFFORT[purpose]
    paths = min(max(budget / max(events, 1.0), fewest), most)
    unit = 10 ** math.floor(math.log10(paths))
    return int(paths // unit * unit)


def run_trial(
    scenario: Scenario, perturbed: Scenario, run: Run, replications: int | None, alpha: float
) -> Trial:
    """Run both engines. `replications`, if given, is for `run.engine`, and caps all other runs."""
    solution = solve_scenario(scenario)
    reference = Reference(scenario, solution)
    events = expected_events(scenario) + len(scenario.times)

    def sized(purpose: str) -> Run:
        paths = min(_paths(purpose, events), replications or math.inf)
        paths = replications if replications and purpose == run.engine else paths
        engine = purpose if purpose in ENGINES else "compiled"
        return replace(run, engine=engine, paths=range(int(paths)))

    simulations, left_out = {}, []
    witness = testimony(scenario, solution.probabilities.shape[1])
    for engine in ENGINES:
        try:
            simulations[engine] = simulation_of(reference, sized(engine), share_of(alpha, _ENGINE))
        except Contradiction as error:
            witness = contradicted(str(error)) if witness.passed else witness
            left_out.append(f"The {engine} engine stopped: {error}.")
        except LimitError as error:
            if engine == run.engine:
                raise
            left_out.append(f"The {engine} engine was left out: {error}.")
    checks, notes = check_bounds(scenario, perturbed, {}, solution)
    if not has_story(scenario):
        notes.append("This kind of queue has no story in SimPy, so nothing tests its generator.")
    effort = len(sized("compiled").paths) / _paths("compiled", events)
    effort = min(effort, math.sqrt(effort))  # a pair costs far more than a path
    checks, more = with_simulation(
        checks, scenario, perturbed, sized("pairs"), effort, alpha, _BOUNDS
    )
    notes += more
    customers = None
    try:
        paths, level = len(sized("simpy").paths), share_of(alpha, _CUSTOMERS)
        customers = compare_customers(scenario, replications=paths, seed=run.seed, alpha=level)
    except (GuaranteeError, LimitError) as error:
        notes.append(f"Waiting times were not tested: {error}.")
    notes = left_out + notes
    return Trial(scenario, perturbed, solution, simulations, checks, customers, notes, witness)
