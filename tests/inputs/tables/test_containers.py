"""Compressed files, Parquet and web servers' logs give the table that they hold."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest
from arro3.core import Array, DataType, Table
from arro3.io import write_parquet

from queuebounds.commands.fit import fit
from queuebounds.inputs.tables import archives, parquet, workbooks
from queuebounds.inputs.tables.durations import written_seconds
from queuebounds.models.errors import InputError, LimitError

# 40 arrivals, in the hour from 09:00 on each of two days.
TIMES = pd.Timestamp("2024-03-04 09:00") + pd.to_timedelta(
    [day + 2 * k * k for day in (0, 86400) for k in range(40)], "s"
)
LOG = pd.DataFrame({"arrival": TIMES, "duration (s)": 90})
CSV = LOG.to_csv(index=False).encode()


def zipped(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)
    return data.getvalue()


def as_workbook():
    data = io.BytesIO()
    LOG.to_excel(data, index=False)
    return data.getvalue()


def as_parquet(zone=None):
    stamps = Array.from_numpy(TIMES.to_numpy().astype("M8[us]").astype(np.int64))
    lengths = Array.from_numpy(np.full(len(TIMES), 90_000))
    columns = {
        "arrival": stamps.cast(DataType.timestamp("us", tz=zone)),
        "duration": lengths.cast(DataType.duration("ms")),
    }
    data = io.BytesIO()
    write_parquet(Table.from_pydict(columns), data, compression="snappy")
    return data.getvalue()


def lines(form):
    return "".join(TIMES.strftime(form + "\n")).encode()


REQUEST = '10.0.0.1 - ann [%d/%b/%Y:%H:%M:%S +0100] "GET /a,b?rt=1.000 HTTP/1.1" 200 512'
IIS = b"#Software: Microsoft IIS\n#Fields: date time cs-method sc-status sc-bytes time-taken\n"
FILES = {
    "gz": gzip.compress(CSV),
    "gz in two parts": gzip.compress(CSV[:99]) + gzip.compress(CSV[99:]),
    "bz2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zip from a Mac": zipped(**{"a/log.csv": CSV, "__MACOSX/a/._log.csv": "x", "README.txt": "x"}),
    "zip of UTF-16": zipped(log=CSV.decode().encode("utf-16")),
    "zip of a workbook": zipped(log=as_workbook()),
    "parquet": as_parquet(),
    "parquet with a zone": as_parquet("Europe/London"),
    "nginx": lines(REQUEST + ' "-" "Mozilla/5.0 (X11; Linux)" 90.000'),
    "nginx with names": gzip.compress(lines(REQUEST + ' "-" "curl" rt=90.000 uct="0.001"')),
    "IIS": IIS + lines("%Y-%m-%d %H:%M:%S GET 200 512 90000"),
}


def fitted(tmp_path, data, **options):
    (tmp_path / "data").write_bytes(data)
    result = fit(tmp_path / "data", **options)
    return result.scenario.clock.label(0), *result.tables["estimates"]["value"]


@pytest.mark.parametrize("form", FILES)
def test_every_container_gives_the_same_fit(tmp_path, form):
    assert fitted(tmp_path, FILES[form]) == ("09:00", 40, 1.5)


@pytest.mark.parametrize("tail", ["", ' "-" "curl"', ' "-" "curl" 5012'])
def test_an_access_log_without_evident_service_times(tmp_path, tail):
    data = lines(REQUEST + tail) + b"a line cut sho"
    assert fitted(tmp_path, data, service_time="3min") == ("09:00", 40, 3)
    with pytest.raises(InputError, match="--service-time"):
        fitted(tmp_path, data)


def test_a_zip_of_several_tables_needs_a_choice(tmp_path):
    data = zipped(**{"march.csv": CSV, "april.csv": CSV[:200]})
    with pytest.raises(InputError, match=r"'march.csv', 'april.csv'.*--sheet"):
        fitted(tmp_path, data)
    assert fitted(tmp_path, data, sheet="march.csv") == ("09:00", 40, 1.5)


@pytest.mark.parametrize("form", ["gz", "bz2", "xz", "zip of UTF-16", "parquet"])
def test_a_file_cut_short_is_refused(tmp_path, form):
    with pytest.raises(InputError, match="damaged"):
        fitted(tmp_path, FILES[form][:-20])


def test_a_tar_file_is_not_taken_for_text(tmp_path):
    with pytest.raises(InputError, match="unpack it first"):
        fitted(tmp_path, gzip.compress(tarfile.TarInfo("log.csv").tobuf() + CSV))


@pytest.mark.parametrize("form", [*list(FILES)[:8], "xlsx"])
def test_what_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch, form):
    for module, name in (archives, "TABLE"), (parquet, "TABLE"), (workbooks, "UNPACKED"):
        monkeypatch.setattr(module, f"MAX_{name}_BYTES", 1000)
    streams = {mark: (opened, 1000) for mark, (opened, _) in archives._STREAMS.items()}
    monkeypatch.setattr(archives, "_STREAMS", streams)
    with pytest.raises(LimitError, match="unpacked"):
        fitted(tmp_path, FILES.get(form) or as_workbook())


def test_a_gz_file_is_refused_by_the_size_that_it_states(tmp_path):
    # Only the stated size can refuse this: unpacking it would find it damaged.
    data = gzip.compress(b"")[:10] + bytes(2_000_000) + (2_000_000_000).to_bytes(4, "little")
    with pytest.raises(LimitError, match="1,000 MB"):
        fitted(tmp_path, data)


def test_lengths_are_read_as_parquet_spells_them():
    assert [written_seconds(text) for text in ("P0D", "PT90.5S", "P1DT2M")] == [0, 90.5, 86520]
