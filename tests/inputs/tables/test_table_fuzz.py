"""Damaged tables give a result or a one-line InputError: no other exception, and no warning."""

import io
import random
import re

import pandas as pd
import pytest

from queuebounds.commands.fit import fit
from queuebounds.inputs.samples.layouts import read_samples
from queuebounds.inputs.tables.rate_tables import read_rate_table
from queuebounds.models.errors import InputError
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.scenarios.scenario import Scenario

pytestmark = pytest.mark.filterwarnings("error")

SCENARIO = Scenario(Multiserver(arrival=1, service=1, servers=1), horizon=2, points=3)
RATES = ["t,rate\n0,1.5\n2,3\n4,0\n", "period;calls\n6AM-7AM;2,5\n7AM-8AM;4\n8AM-9AM;1\n"]
SAMPLES = [
    "replication,t,n\n1,0,0\n1,1,2\n2,0,0\n2,1,3\n",
    "replication,0,0.5,1\n1,0,2,1\n2,0,3,4\n",
    "0 1 1\n0 2 5\n0 0 1\n0 3 3\n",
    "run,arrival,exit\n1,0.5,1\n1,0.7,\n3,1.5,1.9\n",
]
DATA = [
    *RATES,
    "date,time,calls\n2024-03-13,08:00,5\n2024-03-13,09:00,7\n2024-03-14,08:00,4\n2024-03-14,09:00,9\n",
    "date,08:00,09:00\n13/03/2024,5,7\n14/03/2024,4,9\n",
    "date,arrival,start,end,wait,outcome\n990213,8:00:07,8:00:20,8:03:00,13,AGENT\n"
    "990213,8:10:01,0:00:00,0:00:00,31,HANG\n990214,23:59:00,23:59:30,0:01:00,30,AGENT\n",
    "replication,arrival,service_start,exit\n0,0.3,0.3,1.2\n0,0.9,,1.1\n1,2.5,2.6,\n",
    "timestamp,duration (s)\n2024-03-13T08:00:07Z,130\n2024-03-14T09:10:01Z,45\n",
    "case,event,time\n1,in,08:00\n1,out,08:07\n2,in,08:31\n2,out,08:44\n3,in,09:02\n3,out,09:03\n",
    "date,arrival,exit,Answered\n2024-03-13,850,905,Y\n2024-03-13,2357,3,N\n",
    "year,month,day,hour,cnt\n2024,3,13,8,5\n2024,3,13,9,7\n2024,3,14,8,4\n2024,3,14,9,9\n",
    'a - - [13/Mar/2024:08:00:07 +0100] "GET /" 200 5 0.250\n' * 3,
]
PIECES = [
    *',;\t"\n\r .:-#\0\xa0\ufeff0',
    *("", "-1", "1e308", "1e-320", "nan", "inf", "9" * 30, "1,234", "1.234", "1700000000", "45000"),
    *("24:00", "0:00:00", "Mon", "9999-12-31", "0001-01-01 00:00", "01/02/03", "Total", "3min"),
    *(
        "t",
        "date",
        "rate",
        "count",
        "end",
        "wait",
        "service",
        "hour",
        "\u0663",
        "\u00b2",
        "x" * 300,
    ),
]
READERS = {
    "rates": (RATES, lambda path: read_rate_table({"file": path}, path.parent, None)),
    "samples": (SAMPLES, lambda path: read_samples(path, SCENARIO)),
    "fit": (DATA, lambda path: fit(path, service_time=1)),
}


def damaged(text, chance):
    parts = re.split(r"([,;\n ])", text)
    for _ in range(chance.randint(1, 3)):
        at, piece = chance.randrange(len(parts)), chance.choice(PIECES)
        edits = [[piece], [piece], [parts[at] + piece], [chance.choice(parts)], parts[at : at + 8]]
        parts[at : at + 1] = chance.choice(edits)
    data = "".join(parts).encode(chance.choice(["utf-8"] * 5 + ["utf-16"]))
    return data[: chance.randrange(len(data) + 1)] if chance.random() < 0.1 else data


def outcome(read, path, data):
    path.write_bytes(data)
    try:
        read(path)
    except InputError as error:
        assert "\n" not in str(error) and len(str(error)) < 1500, data
        return "refused"
    except Exception as error:
        raise AssertionError(data) from error
    return "read"


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.long
def test_damaged_text(tmp_path, reader):
    (texts, read), chance = READERS[reader], random.Random(0)
    path = tmp_path / "a.csv"
    assert {outcome(read, path, text.encode()) for text in texts} == {"read"}
    found = {outcome(read, path, damaged(chance.choice(texts), chance)) for _ in range(400)}
    assert found == {"read", "refused"}


def test_damaged_workbooks(tmp_path):
    book, chance = io.BytesIO(), random.Random(0)
    pd.read_csv(io.StringIO(RATES[0])).to_excel(book, index=False)
    found = set()
    for _ in range(200):
        data = bytearray(book.getvalue())
        data[chance.randrange(len(data))] = chance.randrange(256)
        found.add(outcome(READERS["rates"][1], tmp_path / "a.xlsx", bytes(data)))
    assert found == {"read", "refused"}
