import pandas as pd

from queuebounds.reports.formats.tables import columns


def test_rounding_keeps_times_apart_and_errors_above():
    table = pd.DataFrame({"t": [1000.0001], "mean": [1234567.8], "l1_error": [1.2301e-9]})
    assert [column.cells[0] for column in columns(table)] == ["1000.0001", "1234568", "1.24e-09"]
