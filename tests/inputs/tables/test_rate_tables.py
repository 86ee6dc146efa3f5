import pytest

from queuebounds.inputs.scenarios.files import load
from queuebounds.inputs.tables.rate_tables import read_rate_table
from queuebounds.models.errors import InputError
from support import shared

HALF_HOURS = "time,{}\n08:00,10\n08:30,20\n09:00,30\n"


@pytest.fixture
def read(tmp_path):
    def read(text, unit=None, clock=None, servers=False, **keys):
        (tmp_path / "r.csv").write_text(text)
        return read_rate_table({"file": "r.csv", **keys}, tmp_path, unit, clock, servers=servers)

    return read


def test_the_emergency_departments_day():
    arrival = {"file": str(shared("data/ed_arrivals.csv"))}
    queue = {"kind": "multiserver", "arrival": arrival, "service": 1, "servers": 30}
    scenario = load({"queue": queue, "run": {"horizon": 48}})
    assert (scenario.unit, scenario.clock.label(0), scenario.period) == ("hour", "06:00", 24)
    assert scenario.queue.arrival([6.5, 17.5, 18.5, 25]) == pytest.approx([31.4, 2.1, 0, 2.8])


@pytest.mark.parametrize("text", ["t,rate\n0,1\n2.5,3\n", "Rate,T\n1,0\n3,2.5\n", "0 1\n2.5 3\n"])
def test_plain_times_stand_as_they_are(read, text):
    table = read(text)
    assert (table.spec, table.unit, table.clock) == ({"steps": [[0, 1], [2.5, 3]]}, None, None)
    assert read(text, period=4).spec["period"] == 4


@pytest.mark.parametrize(
    ("heading", "options", "steps"),
    [
        ("rate", {}, [[0, 10], [0.5, 20], [1, 30], [1.5, 0]]),
        ("calls", {}, [[0, 20], [0.5, 40], [1, 60], [1.5, 0]]),
        ("calls per hour", {"unit": "minute"}, [[0, 1 / 6], [30, 1 / 3], [60, 0.5], [90, 0]]),
        ("x", {"per": "15min"}, [[0, 40], [0.5, 80], [1, 120], [1.5, 0]]),
        ("rate", {"clock": "08:30"}, [[0, 20], [0.5, 30], [1, 0], [23.5, 10]]),
        ("agents", {"unit": "minute", "servers": True}, [[0, 10], [30, 20], [60, 30], [90, 0]]),
    ],
)
def test_clock_times_and_units(read, heading, options, steps):
    found = read(HALF_HOURS.format(heading), **options).spec["steps"]
    assert found == [pytest.approx(step) for step in steps]


def test_shifts_hold_until_the_next_and_weekdays_make_a_week(read):
    shifts = read("from,rate\n22:00,1\n06:00,5\n14:00,3\n")
    assert shifts.spec == {"steps": [[0, 1], [8, 5], [16, 3]], "period": 24}
    week = read("day,start,end,rate\nMon,9:00,17:00,4\nTuesday,9:00,12:00,2\n")
    assert week.spec == {"steps": [[0, 4], [8, 0], [24, 2], [27, 0]], "period": 168}
    assert week.clock == "Mon 09:00"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (HALF_HOURS.format("x"), {}, 'per = "interval"'),
        (HALF_HOURS.format("rate"), {"unit": "minute"}, 'per = "hour"'),
        ("t (min),rate\n0,1\n30,2\n", {"unit": "hour"}, 'per = "hour"'),
        ("t,a,b\n0,1,2\n1,2,3\n", {}, 'column = "NAME"'),
        ("t;rate\n0;1.234\n", {}, 'decimal = ","'),
        ("t,rate\n0,1\n1,-2\n", {}, "r.csv: row 3.*negative"),
        ("t,rate\n0,1\n1,\n", {}, "row 3.*empty"),
        ("t,rate\n0,1\n2,1\n1,1\n", {}, "row 4.*rise"),
        ("t,rate\n1,1\n2,1\n", {}, "row 2.*t = 0"),
        ("t,rate\n8-10am,1\n9-11am,1\n", {}, "row 2.*runs into"),
        ("t,rate\n11:00,1\n12:00,1\n1:00,1\n", {}, "row 4.*AM and PM"),
        ("t,rate\n0,1\n5,1\n", {"period": 5}, "period"),
        ("t,rate\n0,1\n", {"colum": "rate"}, "did you mean 'column'"),
    ],
)
def test_faults_and_ambiguities(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)
