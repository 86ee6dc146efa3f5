"""One scenario through both engines, the solver and the bounds, at one false-alarm level."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..analytic.service.run_up import run_up
from ..analytic.solver.forward import solve_scenario
from ..analytic.solver.solution import Solution
from ..analytic.solver.unlimited.routes import is_beyond_chain, is_unlimited
from ..models.errors import GuaranteeError, LimitError
from ..models.scenarios.scenario import Scenario
from ..sim.runs.replicate import ENGINES, Run, tally
from ..sim.runs.work import expected_events
from ..sim.stories.kinds import has_story
from ..sim.stories.thinning import Contradiction
from ..sim.tally import Tally
from .bounds.checks import BoundCheck, check_bounds
from .bounds.simulated import with_simulation
from .retiming import regime_behind, retimed
from .simulations import Simulation, simulation_of
from .statistics.agreement import Reference
from .statistics.customers.waits import CustomerCheck, compare_customers
from .statistics.gaps import gaps
from .statistics.levels import share_of
from .statistics.several import JointReference
from .witnessing import Testimony, contradicted, testimony

# The shares of alpha. They sum to 1, with the first spent on each engine.
_ENGINE, _BOUNDS, _CUSTOMERS = 0.4, 0.1, 0.1
# By default: the fewest paths, the most, and the events that they should cost.
_EFFORT = {"compiled": (200, 100_000, 2e8), "simpy": (4, 1_000, 4e5), "pairs": (100, 20_000, 2e7)}
_GAP_EFFORT = (20, 10_000, 1e6)  # of SimPy where it is measured, not tested: that takes more paths


@dataclass(frozen=True, eq=False)
class Trial:
    """Everything that `validate` found for one scenario.

    `absent` says why there is no `solution`. `tallies` has every engine that ran, and `simulations`
    those that were tested. `gaps` is there if SimPy has a law that the others have only a fit of.
    """

    scenario: Scenario
    perturbed: Scenario
    solution: Solution | None
    absent: str
    tallies: dict[str, Tally]
    simulations: dict[str, Simulation]
    gaps: pd.DataFrame | None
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


def _paths(purpose: str, events: float, fitted: bool = False) -> int:
    """A round number of paths. It rests on counts of events, never on the clock."""
    fewest, most, budget = _GAP_EFFORT if fitted and purpose == "simpy" else _EFFORT[purpose]
    paths = min(max(budget / max(events, 1.0), fewest), most)
    unit = 10 ** math.floor(math.log10(paths))
    return int(paths // unit * unit)


def _solved(scenario: Scenario) -> tuple[Solution | None, str]:
    """The solution, or else why several counts are too many for one."""
    try:
        return solve_scenario(scenario), ""
    except LimitError as error:
        if not scenario.chain.several:
            raise
        return None, str(error)


def _references(
    scenario: Scenario, solution: Solution | None
) -> dict[str, Reference | JointReference | None]:
    """The engines that run, and what each is tested against, if anything.

    The compiled engine runs the chain, and SimPy the queue. Those differ where there is a fit.
    """
    fitted, several = bool(scenario.queue.stand_ins()), scenario.chain.several
    if solution is None:
        peers = None if fitted else JointReference(scenario, None, "compiled")
        return {"compiled": None, "simpy": peers}
    if is_beyond_chain(scenario):
        return {"simpy": JointReference(scenario, solution, None)}
    chain = JointReference(scenario, solution, None) if several else Reference(scenario, solution)
    story = JointReference(scenario, solution, "compiled") if several else chain
    return {"compiled": chain, "simpy": None if fitted else story}


def _notes(scenario: Scenario, engines: Collection[str]) -> Iterator[str]:
    if "compiled" not in engines:
        yield (
            "The solver has the laws of service exactly, and SimPy was tested against it at single "
            "times. The compiled engine runs only a fit, and was left out; any bound is the fit's."
        )
    if not has_story(scenario):
        yield "This kind of queue has no story in SimPy, so nothing tests its generator."


def run_trial(
    given: Scenario, perturbed: Scenario, run: Run, replications: int | None, alpha: float
) -> Trial:
    """Run both engines. `replications`, if given, is for `run.engine`, and caps all other runs.

    Where the start is the limit, the paths begin earlier from empty; the bounds begin empty at 0.
    """
    up = run_up(given)
    scenario = up.scenario
    solution, absent = _solved(scenario)
    references = _references(scenario, solution)
    events = expected_events(scenario) + len(scenario.times)

    def sized(purpose: str) -> Run:
        paths = min(_paths(purpose, events, references["simpy"] is None), replications or math.inf)
        paths = replications if replications and purpose == run.engine else paths
        engine = purpose if purpose in ENGINES else "compiled"
        return replace(run, engine=engine, paths=range(int(paths)))

    simulations, tallies, left_out = {}, {}, []
    size = 1 if solution is None else solution.probabilities.shape[1]
    witness = testimony(
        scenario, size, solution.joint.states if solution and solution.joint else None
    )
    for engine, reference in references.items():
        try:
            if reference is None:
                tallies[engine] = tally(scenario, sized(engine))
                continue
            found = simulation_of(reference, sized(engine), share_of(alpha, _ENGINE))
            simulations[engine] = replace(found, states=retimed(found.states, up))
            tallies[engine] = found.states.tally
        except Contradiction as error:
            witness = contradicted(str(error)) if witness.passed else witness
            left_out.append(f"The {engine} engine stopped: {error}.")
        except LimitError as error:
            if engine == run.engine:
                raise
            left_out.append(f"The {engine} engine was left out: {error}.")
    fit, apart = solution or tallies.get("compiled"), None
    if fit is not None and "simpy" in tallies and "simpy" not in simulations:
        apart = gaps(scenario, tallies["simpy"], fit, alpha)
        apart["t"] = given.times[np.searchsorted(scenario.times, apart["t"])]
    if up.shift:
        tallies = {engine: own.retimed(given.times) for engine, own in tallies.items()}
    checks, notes, customers = list[BoundCheck](), list(_notes(scenario, references)), None
    if solution is not None:
        solution = regime_behind(solution, up)
        checks, own = check_bounds(given, perturbed, {}, None if is_unlimited(given) else solution)
        effort = len(sized("compiled").paths) / _paths("compiled", events)
        effort = min(effort, math.sqrt(effort))  # a pair costs far more than a path
        checks, more = with_simulation(
            checks, given, perturbed, sized("pairs"), effort, alpha, _BOUNDS
        )
        notes = [*notes, *own, *more]
    try:
        paths, level = len(sized("simpy").paths), share_of(alpha, _CUSTOMERS)
        customers = compare_customers(scenario, replications=paths, seed=run.seed, alpha=level)
    except (GuaranteeError, LimitError) as error:
        notes.append(f"Waiting times were not tested: {error}.")
    engines = solution, absent, tallies, simulations, apart
    notes += [
        f"{note} The findings on events and waits count time from there." for note in up.notes()
    ]
    return Trial(given, perturbed, *engines, checks, customers, left_out + notes, witness)
