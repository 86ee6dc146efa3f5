"""The kinds of queue, by the name that scenario files use."""

from collections.abc import Callable, Mapping
from typing import Any

from ..errors import InputError, check_keys, quoted, suggestion
from ..formulas.parser import Parameters
from ..queue import Queue
from .catastrophe import Catastrophe
from .custom import Custom
from .group_service import GroupService
from .multiserver import Multiserver
from .network import Network
from .skipping import Skipping

KINDS: dict[str, type[Queue]] = {
    kind.kind: kind for kind in (Multiserver, Catastrophe, Skipping, GroupService, Custom, Network)
}


def as_queue(table: Mapping[str, Any], parameters: Parameters | None = None) -> Queue:
    """Build a queue from the `[queue]` table of a scenario."""
    if "kind" not in table:
        check_keys(table, {"kind", *(key for kind in KINDS.values() for key in kind.known_keys())})
        raise InputError(f"the key 'kind' is missing; use one of: {', '.join(KINDS)}")
    keys = dict(table)
    name = keys.pop("kind")
    if not isinstance(name, str) or name not in KINDS:
        raise InputError(f"unknown kind {quoted(name)}; {suggestion(str(name), KINDS)}")
    KINDS[name].check_keys(keys)
    known = KINDS[name].known_keys()
    check_keys(keys, known, [key for key, required in known.items() if required])
    build: Callable[..., Queue] = KINDS[name]
    return build(**keys, parameters=parameters)
