"""Tables as people save them give the clean file's values, or a message that names the option."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from queuebounds.inputs.tables.moments import MONDAY, read_moments
from queuebounds.inputs.tables.reading import Reading
from queuebounds.inputs.tables.table import open_table
from queuebounds.models.errors import InputError, LimitError

CLEAN = "t,rate\n0,1.5\n2,1234.25\n5,3\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": ("Übersicht für März\n\n" + CLEAN).encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("1234.25", '"1,234.25"'),
    "separator line": "sep=;\n" + EUROPEAN,
    "titles": "Rates, by hour\nExported,2024-01-31\n\n" + CLEAN,
    "comments": "# from the planner\n" + CLEAN + "# end\n",
    "commented header": "# t rate\n0  1.5\n2  1234.25\n5  3\n",
    "groups and units": "When,How many\n" + CLEAN.replace("rate\n", "rate\n-,-\n"),
    "empty rows": CLEAN.replace("\n2", "\n\n,\n  \n2") + ",\n",
    "total": CLEAN + "Total,1238.75\n",
    "two files joined": CLEAN.replace("\n5", "\nt,rate\n5"),
    "padding": ' t , rate ,\n "0", 1.5 ,\n2,1.23425e3,\n5,\uff13,\n',
}


def opened(tmp_path, data, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return open_table(path, Reading(**options))


def column(tmp_path, cells, **options):
    text = "x;row\n" + "".join(f"{cell};{k}\n" for k, cell in enumerate(cells))
    return opened(tmp_path, text, **options).load([0])[0]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_values(tmp_path, form):
    table = opened(tmp_path, FORMS[form])
    assert table.names == ("t", "rate")
    assert [c.numbers().tolist() for c in table.load([0, 1])] == [[0, 2, 5], [1.5, 1234.25, 3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\n\nt,rate\n0,1\n\n2,about 3\n", "row 6, column 'rate': 'about 3'"),
        ("t,rate\n0,about 3\n1,2\n2,2\n", "row 2, column 'rate'"),
        ("t,rate\n0,1\n1,2,5\n", "row 3 has more cells"),
        ('t,rate\n0,1\n1,"2\n2,3\n', "row 3: a quotation mark"),
        ("t;rate\n0;1,5\n1;2.5\n", "row 3"),
        ("t,rate\n0,1e999\n", "not a finite number"),
        ("t,rate\n0,1\n1," + "1" * 50 + "x\n", "row 3"),
        ("t,rate\n", "no rows of data"),
        ("", "no rows of data"),
    ],
)
def test_faults_name_the_files_own_row(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        opened(tmp_path, text).load([0, 1])[1].numbers()


@pytest.mark.parametrize("cell", ["1.234", "1,234"])
def test_a_mark_that_could_be_either_needs_the_flag(tmp_path, cell):
    with pytest.raises(InputError, match="ambiguous.*--decimal"):  # noqa: RUF043
        column(tmp_path, [cell, "950"]).numbers()
    values = {column(tmp_path, [cell], decimal=mark).numbers()[0] for mark in ".,"}
    assert values == {1.234, 1234}
    assert column(tmp_path, [cell, f"0{cell[1]}125"]).numbers()[0] == 1.234


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-31T19:05:00Z",
        "2024-03-31 19:05:00.000+05:30",
        "2024/3/31 19:05",
        "31/03/2024 19:05",
        "3/31/24 7:05 PM",
        "31.03.2024 19.05",
        "31-Mar-24 19h05",
        "Sunday, March 31st, 2024 at 7:05 p.m.",
        "20240331T190500",
        "2024-03-31 19:05-19:10",
    ],
)
def test_spellings_of_a_moment(tmp_path, cell):
    seconds = read_moments(column(tmp_path, [cell])).seconds[0]
    assert MONDAY + np.timedelta64(int(seconds), "s") == np.datetime64("2024-03-31T19:05")


@pytest.mark.parametrize(
    ("cell", "hour", "hours"),
    [
        ("11PM-12AM", 23, 1),
        ("12AM \u2013 1AM", 0, 1),
        ("11-1pm", 11, 2),
        ("7:00 to 7:29", 7, 0.5),
        ("2200-0600", 22, 8),
    ],
)
def test_spellings_of_a_range(tmp_path, cell, hour, hours):
    found = read_moments(column(tmp_path, [cell]))
    assert (found.seconds[0], found.lengths[0]) == (3600 * hour, 3600 * hours)


def test_the_order_of_day_and_month_is_never_guessed(tmp_path):
    def first(cells, **options):
        return str(
            MONDAY + int(read_moments(column(tmp_path, cells, **options)).seconds[0] / 86400)
        )

    with pytest.raises(InputError, match="03/04/2024.*--dates dmy or --dates mdy"):  # noqa: RUF043
        first(["03/04/2024"])
    assert first(["03/04/2024"], dates="mdy") == "2024-03-04"
    assert first(["03/04/2024"] * 3000 + ["13/04/2024"]) == "2024-04-03"
    for impossible in ("30/02/2024", "2024-03-01 25:00", "13:00 PM"):
        with pytest.raises(InputError, match="row 2"):
            first([impossible])


def test_a_workbook_is_searched_for_its_table(tmp_path):
    rows = [[], [None, "t", "rate"], [None, datetime.time(7), 1.234], [None, datetime.time(8), 2]]
    path = workbook(tmp_path / "a.xlsx", notes=[["Read me"]], rates=rows)
    for reading in (Reading(), Reading(decimal=",")):
        time, rate = open_table(path, reading).load([1, 2])
        assert read_moments(time).seconds.tolist() == [7 * 3600, 8 * 3600]
        assert (rate.numbers().tolist(), rate.rows.tolist()) == ([1.234, 2], [3, 4])
    workbook(path, March=rows, April=rows[:3])
    assert len(open_table(path, Reading(sheet="april")).load([1])[0]) == 1
    workbook(path, March=rows, April=rows)
    with pytest.raises(InputError, match="--sheet"):
        open_table(path, Reading())


def test_a_workbook_with_one_far_cell_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = 1, 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(LimitError, match="cells"):
        open_table(tmp_path / "far.xlsx", Reading())


def test_only_rows_of_totals_are_skipped(tmp_path):
    text = "who,day,n\nAnn,1,5\nTotal Sports,2,6\n#7,3,7\n,Total for March,18\nTotal:,,18\n"
    assert opened(tmp_path, text).load([1, 2])[1].numbers().tolist() == [5, 6, 7]


def test_a_column_of_nullable_integers_may_be_empty():
    frame = pd.DataFrame({"t": [0, 1], "agent": pd.array([None, None], "Int64")})
    [agent] = open_table(frame, Reading()).load([1])
    assert agent.blank.tolist() == [True, True]
