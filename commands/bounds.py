"""`bounds`: each bound, its hypotheses, its constants and its distance from the truth."""

from collections.abc import Mapping

from ..analytic.limiting.floquet import asymptotic_rate
from ..inputs.scenarios.files import ScenarioLike, load
from ..models.scenarios.starts import StartLike
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_folder
from ..reports.views.bounds import bounds_result
from ..validation.bounds.checks import check_bounds, perturbation_of


def bounds(
    scenario: ScenarioLike,
    *,
    start: StartLike | None = None,
    perturbed: ScenarioLike | None = None,
    constants: Mapping[str, float] | None = None,
    out: PathLike | None = None,
) -> Result:
    """Compute the papers' bounds, ours and the scenario's claims, and judge them by the solver.

    `constants` fixes free constants of the papers (k, rho, delta, epsilon, M, a, top). Unless
    `perturbed` names another queue, the perturbed one has its first rate 1% higher.
    """
    check_folder(out)
    model = load(scenario, start)
    named = None if perturbed is None else load(perturbed)
    changed = perturbation_of(model, named)
    checks, notes = check_bounds(model, changed, constants or {})
    settings = {"perturbed": named, "set": dict(constants or {})}
    return bounds_result(model, changed, checks, asymptotic_rate(model), notes, settings).saved(out)
