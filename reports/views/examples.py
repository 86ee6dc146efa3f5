"""What `examples` shows: the list of bundled scenarios, or one of them."""

import tomllib

import pandas as pd

from ...models.scenarios.scenario import Scenario
from ..content import Section
from ..result import Result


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


def list_result(texts: dict[str, str]) -> Result:
    """All the scenarios, from the text of each by its name."""
    headline = "Every command accepts these names in place of a scenario file."
    return Result("examples", "Bundled scenarios", headline, {"examples": _table(texts)})


def example_result(name: str, text: str, scenario: Scenario) -> Result:
    """One scenario, with the text of its file."""
    return Result(
        "examples",
        scenario.name,
        f"The bundled scenario {name}.",
        {"examples": _table({name: text})},
        sections=[Section("The file", code=text)],
        scenarios=[scenario],
        settings={"name": name},
        details={"toml": text},
    )
