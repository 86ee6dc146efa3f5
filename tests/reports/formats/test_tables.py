import pandas as pd

from queuebounds.reports.formats.tables import columns


def test_rounding_keeps_times_apart_and_errors_above():
    table = pd.DataFrame({"t": [1000.0001], "mean": [1234567.8], "l1_error": [1.2301e-9]})
    assert [column.cells[0] for column in columns(table)] == ["1000.0001", "1234568", "1.24e-09"]


def test_columns_find_their_limits_and_errors():
    row = {
        "mean": 2.38642,
        "mean_low": 2.32306,
        "mean_high": 2.45441,
        "p0": 3e-15,
        "l1_error": 1e-9,
    }
    shown = [column.cells[0] for column in columns(pd.DataFrame([row]))]
    assert shown == ["2.39", "2.32", "2.46", "0", "1e-09"]
