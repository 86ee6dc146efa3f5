"""How long a queue takes to forget its start."""

from ..analytic.bounds.own import own_bounds
from ..analytic.limiting.warmup import warmup_time
from ..analytic.solver.unlimited.routes import is_one_count
from ..inputs.scenarios.files import ScenarioLike, load
from ..models.errors import located
from ..models.formulas.numbers import as_positive
from ..models.scenarios.starts import StartLike
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_folder
from ..reports.views.warmup import warmup_result


def warmup(
    scenario: ScenarioLike,
    *,
    error: float = 1e-3,
    start: StartLike | None = None,
    of: str | None = None,
    until: str | None = None,
    out: PathLike | None = None,
) -> Result:
    """Find the time from which the l1 distance to the limiting regime stays below `error`.

    The table has one row: `time`, which is never below the true time, `earliest`, which is never
    above it, `error`, `start` and `guaranteed`. Raises GuaranteeError, saying why, for a queue
    without a limiting regime. With several counts the distance is between their joint laws,
    whatever `of` is, and so bounds that of any quantity.
    """
    check_folder(out)
    with located("error"):
        error = as_positive(error)
    model = load(scenario, start, of=of, until=until)
    found = warmup_time(model, error)
    bounds = own_bounds(model, model.start) if found.time > 0 and is_one_count(model) else []
    return warmup_result(model, found, error, bounds).saved(out)
