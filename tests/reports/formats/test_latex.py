import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from queuebounds.reports.formats.latex import as_latex
from queuebounds.reports.formats.latex_text import number, text

SIGNS = [
    chr(k) for k in (*range(33, 127), *range(160, 0x530), *range(0x2010, 0x2300), 0x5F85, 0x1F600)
]
WIDE = pd.DataFrame({"t": np.arange(50.0)} | {f"λ_{k}": -1.23456e-100 * (k + 1) for k in range(12)})


def pdflatex(folder, body, size="10pt"):
    """The log of a document that loads only what the tables ask for."""
    if not (
        shutil.which("pdflatex")
        and subprocess.run(["kpsewhich", "booktabs.sty"], capture_output=True).stdout
    ):
        pytest.skip("TeX is absent: it needs pdflatex and booktabs")
    start = (
        rf"\documentclass[{size}]{{article}}\usepackage{{booktabs, longtable}}\begin{{document}}"
    )
    (folder / "all.tex").write_text(f"{start}\n{body}\n\\end{{document}}", encoding="utf-8")
    for _ in range(2):  # longtable learns its widths in the first
        done = subprocess.run(
            ["pdflatex", "-interaction=nonstopmode", "all"], cwd=folder, capture_output=True
        )
    log = (folder / "all.log").read_text(errors="replace")
    assert done.returncode == 0, re.findall("^!.*", log, re.MULTILINE)
    return log


@pytest.mark.parametrize("size", ["10pt", "11pt"])
def test_tables_compile_and_fit_the_page(full_result, tmp_path, size):
    tables = [
        *full_result.tables.values(),
        WIDE,
        pd.DataFrame({"signs": ["".join(SIGNS[k : k + 30]) for k in range(0, len(SIGNS), 30)]}),
        pd.DataFrame({"W" * 90: [1.5, 2], "prose": ["word " * 2000, "M" * 500], "[a]": "*"}),
        WIDE.head(0),
        pd.DataFrame(),
    ]
    log = pdflatex(tmp_path, "".join(map(as_latex, tables)), size)
    assert re.findall("Overfull.*|Missing character.*", log) == []


def test_no_width_is_underestimated(tmp_path):
    numbers = ["-1.23456e-100", "1e+20", "0.5", "-inf"]
    pieces = [text(sign) for sign in SIGNS] + [number(given) for given in numbers]
    body = r"\newcommand{\qbchar}[2]{#2}\typeout{width \the\dimexpr1em}"
    body += "".join(rf"\sbox0{{{code}}}\typeout{{width \the\wd0}}" + "\n" for code, _ in pieces)
    em, *widths = map(float, re.findall(r"width ([\d.]+)pt", pdflatex(tmp_path, body)))
    assert [
        x for x, width in zip(pieces, widths, strict=True) if width / em > x.width + 0.005
    ] == []


def test_parts_hold_every_column_once_and_each_names_its_rows():
    headers = [line.split(" & ") for line in re.findall(r"toprule\n(.*) \\\\", as_latex(WIDE))]
    assert len(headers) > 1 and {header[0] for header in headers} == {"t"}
    assert [name for header in headers for name in header[1:]] == [
        rf"$\lambda$\_{k}" for k in range(12)
    ]
    assert as_latex(WIDE.assign(t=0.0)).count("toprule\nrow & ") > 1


@pytest.mark.parametrize(
    ("given", "code"),
    [
        ("\N{MICRO SIGN}²", r"$\mu$\textsuperscript{2}"),
        ("e\N{COMBINING ACUTE ACCENT} --x", r"\'{e} -{}-x"),
        ("1½", "1 1/2"),
        ("Ж待", r"\qbchar{Ж}{Zh}\qbchar{待}{{[}U+5F85{]}}"),
    ],
)
def test_text_reads_as_it_was_typed(given, code):
    assert text(given).code == code
