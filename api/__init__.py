"""Simulate, solve and bound queues whose rates change with time.

The names in `__all__`, and those of `queuebounds.testing`, are public; all else is private.
Each is imported when it is first used, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .commands.audit import audit
    from .commands.bounds import bounds
    from .commands.check import check
    from .commands.examples import examples
    from .commands.fit import fit
    from .commands.measures import measures
    from .commands.series import series
    from .commands.simulate import simulate
    from .commands.solve import solve
    from .commands.staff import staff
    from .commands.sweep import sweep
    from .commands.validate import validate
    from .commands.warmup import warmup
    from .inputs.scenarios.files import dumps, load
    from .models.errors import GuaranteeError, InputError, LimitError, QueueboundsError
    from .models.queues.catastrophe import Catastrophe
    from .models.queues.custom import Custom
    from .models.queues.group_service import GroupService
    from .models.queues.multiserver import Multiserver
    from .models.queues.skipping import Skipping
    from .models.rates.forms import Function
    from .models.scenarios.scenario import Scenario
    from .reports.result import Result, load_summary

__all__ = [
    "Catastrophe", "Custom", "Function", "GroupService", "GuaranteeError", "InputError",
    "LimitError", "Multiserver", "QueueboundsError", "Result", "Scenario", "Skipping", "audit",
    "bounds", "check", "dumps", "examples", "fit", "load", "load_summary", "measures", "series",
    "simulate", "solve", "staff", "sweep", "validate", "warmup",
]  # fmt: skip

# Where each name lives, but for the commands: each of those has a module of its own name.
_HOMES = {
    "Catastrophe": "models.queues.catastrophe",
    "Custom": "models.queues.custom",
    "Function": "models.rates.forms",
    "GroupService": "models.queues.group_service",
    "GuaranteeError": "models.errors",
    "InputError": "models.errors",
    "LimitError": "models.errors",
    "Multiserver": "models.queues.multiserver",
    "QueueboundsError": "models.errors",
    "Result": "reports.result",
    "Scenario": "models.scenarios.scenario",
    "Skipping": "models.queues.skipping",
    "dumps": "inputs.scenarios.files",
    "load": "inputs.scenarios.files",
    "load_summary": "reports.result",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module(".reports.versions", __name__).versions()["queuebounds"]
    if name == "testing":
        return import_module(".testing", __name__)
    if name not in __all__:
        raise AttributeError(f"module 'queuebounds' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES.get(name, f'commands.{name}')}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "testing"]
