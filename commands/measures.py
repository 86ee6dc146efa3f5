"""What customers and servers experience over time."""

from ..analytic.limiting.starting import empty_start_notes
from ..analytic.service.measures import measure
from ..inputs.scenarios.files import ScenarioLike, load
from ..models.errors import InputError, QueueboundsError
from ..models.queues.multiserver import Multiserver
from ..models.scenarios.scenario import Scenario
from ..models.scenarios.starts import StartLike
from ..reports.content import Section
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_folder
from ..reports.views.measures import measures_result, measures_section
from .options import Duration, as_study


def typical_section(scenario: Scenario) -> Section:
    """The measures of a typical day, for another command's report. A refusal becomes a sentence."""
    try:
        study = as_study(scenario)
        return measures_section(measures_result(study, measure(study, in_full=False), {}))
    except QueueboundsError as error:
        return measures_section(error)


def measures(
    scenario: ScenarioLike,
    *,
    within: Duration | None = None,
    interval: Duration | None = None,
    day: str = "typical",
    start: StartLike | None = None,
    out: PathLike | None = None,
) -> Result:
    """Waits, utilisation, quantiles of the queue and Little's law, from the solver.

    The main table is for a customer who arrives at each of the scenario's times. Waits are given
    for `multiserver` queues, with the share answered `within` a target time (20s by default, if
    the scenario has a unit), and averaged over each `interval` in the table "intervals".
    A network has rows for each `station`, and any other chain of several counts for each `count`.
    With `[demand]`, `day` is quiet, typical, busy, or any for the law over all days.
    """
    check_folder(out)
    model = load(scenario, start)
    if not isinstance(model.queue, Multiserver) and (within, interval) != (None, None):
        raise InputError(
            f"within and interval are about waits, which are followed only in a queue of kind "
            f"'multiserver', not '{model.queue.kind}'; leave them out"
        )
    study = as_study(model, within, interval, day)
    settings = {"within": within, "interval": interval, "day": day, "start": start}
    found = measure(study, in_full=True)
    advice = empty_start_notes(study.model) if start is None else []
    return measures_result(study, found, settings, advice).saved(out)
