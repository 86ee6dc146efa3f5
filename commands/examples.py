"""The bundled scenarios."""

import tomllib

from ..inputs.scenarios.files import bundled, load
from ..models.errors import InputError, quoted, suggestion
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_folder
from ..reports.views.examples import example_result, list_result


def examples(name: str | None = None, *, out: PathLike | None = None) -> Result:
    """List the bundled scenarios, or give one: as `.scenario`, and as text in `.details["toml"]`.

    The table has the columns `name`, `kind`, `horizon` and `description`.
    """
    check_folder(out)
    texts = bundled()
    if name is None:
        return list_result(texts).saved(out)
    if not isinstance(name, str) or name not in texts:
        raise InputError(f"unknown example {quoted(name)}; {suggestion(str(name), texts)}")
    return example_result(name, texts[name], load(tomllib.loads(texts[name]))).saved(out)
