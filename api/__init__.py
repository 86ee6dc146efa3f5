"""Simulate, solve and bound queues whose rates change with time.

The names in `__all__`, and those of `queuebounds.testing`, are public; all else is private.
Each is imported when it is first used, so that the command line starts at once.
Start at a command, such as `commands/solve.py`, to see how the layers join.
"""

from importlib import import_module

TYPE_CHECKING = False  # `typing` is slow to load, and Ctrl-C is not yet in our hands
if TYPE_CHECKING:
    from . import testing as testing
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
    from .models.queues.network import Network
    from .models.queues.skipping import Skipping
    from .models.rates.forms import Function
    from .models.scenarios.scenario import Scenario
    from .reports.result import Result, load_summary

    __version__: str

__all__ = [
    "Catastrophe", "Custom", "Function", "GroupService", "GuaranteeError", "InputError",
    "LimitError", "Multiserver", "Network", "QueueboundsError", "Result", "Scenario", "Skipping",
    "audit", "bounds", "check", "dumps", "examples", "fit", "load", "load_summary", "measures",
    "series", "simulate", "solve", "staff", "sweep", "validate", "warmup",
]  # fmt: skip

# Where the names live, but for the commands: each of those has a module of its own name.
_HOMES = {
    "inputs.scenarios.files": ["dumps", "load"],
    "models.errors": ["GuaranteeError", "InputError", "LimitError", "QueueboundsError"],
    "models.queues.catastrophe": ["Catastrophe"],
    "models.queues.custom": ["Custom"],
    "models.queues.group_service": ["GroupService"],
    "models.queues.multiserver": ["Multiserver"],
    "models.queues.network": ["Network"],
    "models.queues.skipping": ["Skipping"],
    "models.rates.forms": ["Function"],
    "models.scenarios.scenario": ["Scenario"],
    "reports.result": ["Result", "load_summary"],
}


def _find(name: str) -> object:
    if name == "__version__":
        return import_module(".reports.versions", __name__).version("queuebounds")
    if name == "testing":
        return import_module(".testing", __name__)
    if name not in __all__:
        raise AttributeError(f"module 'queuebounds' has no attribute {name!r}")
    home = next((home for home, names in _HOMES.items() if name in names), f"commands.{name}")
    return getattr(import_module(f".{home}", __name__), name)


if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of ours
    __getattr__ = _find


def __dir__() -> list[str]:
    return [*__all__, "__version__", "testing"]
