import re

import pytest

from support import ROOT


@pytest.mark.parametrize("name", ["figures", "formats", "page", "storage"])
def test_a_folder_names_its_modules_and_where_to_start(name):
    folder = ROOT / "reports" / name
    text = (folder / "__init__.py").read_text()
    assert set(re.findall(r"`(\w+\.py)`", text)) == {x.name for x in folder.glob("[!_]*.py")}
    assert "Start at `" in text
