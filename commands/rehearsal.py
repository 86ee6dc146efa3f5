"""No command: a tiny `validate`, which a first real one runs beside itself to compile kernels.

The real one begins with the solver's kernel, so this begins with those that take longest after it.
"""

from ..models.queues.multiserver import Multiserver
from ..models.scenarios.scenario import Scenario
from ..sim.runs.replicate import Run, tally
from ..sim.runs.splitting import split_all
from ..sim.splitting.squad import Contrast


def rehearse() -> None:
    scenario, other = (
        Scenario(Multiserver(arrival=rate, service=2, servers=1, capacity=4), horizon=2, points=5)
        for rate in (1, 1.5)
    )
    run = Run.of(replications=100, workers=1)
    tally(scenario, run)
    split_all([Contrast(scenario.chain, 1, other.chain, 0)], scenario.times, run, effort=0.01)

    from .validate import validate  # slow to import

    validate(scenario, replications=len(run.paths), workers=1)


if __name__ == "__main__":
    rehearse()
