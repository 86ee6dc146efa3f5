"""One-line statistical tests of a simulator, for pytest or any other runner."""

from contextlib import suppress as _suppress

from .analytic.service.run_up import run_up as _run_up
from .commands.check import judged as _judged
from .inputs.samples import layouts as _samples
from .inputs.samples import simulators as _simulators
from .inputs.scenarios import files as _scenarios
from .models import errors as _errors
from .models.formulas import numbers as _numbers
from .sim.runs.replicate import Run as _Run
from .validation.statistics import sizing as _sizing
from .validation.statistics.levels import as_chance as _as_chance

__all__ = ["assert_matches", "replications_needed"]


def assert_matches(
    scenario: _scenarios.ScenarioLike,
    simulator: _samples.SamplesLike | _simulators.Simulator,
    *,
    replications: int = 1000,
    seed: int = 0,
    alpha: float = 0.01,
    of: str | None = None,
    until: str | None = None,
) -> str:
    """Raise AssertionError, saying where and which way, unless the simulator matches the equations.

    `simulator` is samples as `check` takes them, or a function of a seed. A function returns one
    path (a state for each of the scenario's times, or a table of states or customers) or several,
    and is called with distinct seeds until there are `replications`. A correct simulator fails with
    chance at most `alpha`. Returns, and prints, what size of error would have been caught.

    One path of several counts has a column for each, or a row for each visit with its `station`.
    """
    __tracebackhide__ = True
    model, alpha = _scenarios.load(scenario, of=of, until=until), _as_chance("alpha", alpha)
    run = _Run.of(replications=replications, seed=seed)
    if callable(simulator):
        samples = _simulators.run_simulator(simulator, model, len(run.paths), run.seed)
    else:
        samples = _samples.read_samples(simulator, model)
    agreement, notes = _judged(model, samples, alpha)
    if not agreement.passed:
        raise AssertionError(" ".join([agreement.diagnosis, *notes]))
    verdict = " ".join([agreement.diagnosis, agreement.sensitivity, *notes])
    with _suppress(OSError, ValueError):  # a closed standard output must not fail the test
        print(verdict)
    return verdict


def replications_needed(
    scenario: _scenarios.ScenarioLike,
    *,
    precision: float | None = None,
    error: float | None = None,
    rate: str | None = None,
    power: float = 0.95,
    alpha: float = 0.01,
) -> int:
    """About how many paths it takes to reach a `precision`, or else to catch an `error`.

    `precision` is that of `simulate`: how far, in customers, the mean's limits may lie from it.
    `error` is relative (0.01 for 1%) and lasts the whole run, in the `rate` of that name (the
    queue's first by default); `check` is to catch it with chance `power`.
    """
    model, alpha = _scenarios.load(scenario), _as_chance("alpha", alpha)
    if (precision is None) == (error is None):
        raise _errors.InputError("give either precision, or error (with rate and power if needed)")
    with _errors.located("precision" if error is None else "error"):
        size = _numbers.as_positive(precision if error is None else error)
    model = _run_up(model).scenario
    if error is None:
        return _sizing.paths_for_precision(model, size, alpha)
    if model.chain.several or model.queue.stand_ins():
        raise _errors.GuaranteeError(
            "error: the paths are worked out for one count with exponential service only. Run "
            "assert_matches once: the errors that it quotes fall as the root of the paths"
        )
    return _sizing.paths_for_power(model, size, rate, _as_chance("power", power), alpha)
