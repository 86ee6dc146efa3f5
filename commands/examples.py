"""The bundled scenarios."""

import tomllib

import pandas as pd

from ..inputs.scenarios.files import bundled, load
from ..models.errors import InputError, quoted, suggestion
from ..reports.content import Section
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_folder


def examples(name: str | None = None, *, out: PathLike | None = None) -> Result:
    """List the bundled scenarios, or give one: as `.scenario`, and as text in `.details["toml"]`.

    The table has the columns `name`, `kind`, `horizon` and `description`.
    """
    check_folder(out)
    texts = bundled()
    if name is None:
        headline = "Every command accepts these names in place of a scenario file."
        tables = {"examples": _table(texts)}
        return Result("examples", "Bundled scenarios", headline, tables).saved(out)
    if name not in texts:
        raise InputError(f"unknown example {quoted(name)}; {suggestion(str(name), texts)}")
    scenario = load(tomllib.loads(texts[name]))
    return Result(
        "examples",
        scenario.name,
        f"The bundled scenario {name}.",
        {"examples": _table({name: texts[name]})},
        sections=[Section("The file", code=texts[name])],
        scenarios=[scenario],
        settings={"name": name},
        details={"toml": texts[name]},
    ).saved(out)


def _table(texts: dict[str, str]) -> pd.DataFrame:
    documents = {name: tomllib.loads(text) for name, text in texts.items()}
    return pd.DataFrame(
        {
            "name": name,
            "kind": document["queue"]["kind"],
            "horizon": document["run"].get("horizon"),
            "description": document.get("description", "").partition(". ")[0].rstrip("."),
        }
        for name, document in documents.items()
    )
