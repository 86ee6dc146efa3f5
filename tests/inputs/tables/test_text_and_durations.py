import pytest

from queuebounds.inputs.tables import text
from queuebounds.inputs.tables.durations import as_duration
from queuebounds.models.errors import InputError, LimitError


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        *(("Café à Zürich", e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        ("Очередь в центре обслуживания", "cp1251"),
    ],
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_text_is_the_same_in_any_encoding(tmp_path, words, encoding, end):
    (tmp_path / "a").write_bytes(f"name = {words}{end}x = 1{end}".encode(encoding))
    assert text.read_text(tmp_path / "a") == f"name = {words}\nx = 1\n"


def test_a_stray_byte_spoils_only_itself(tmp_path):
    (tmp_path / "a").write_bytes("Väinö Hämäläinen ".encode() + b"\xe9")
    assert text.read_text(tmp_path / "a").startswith("Väinö Hämäläinen")


def test_files_that_are_not_text_are_refused(tmp_path, monkeypatch):
    (tmp_path / "binary").write_bytes(bytes(range(32)) * 9)
    for name, cause in (("binary", "not a text file"), ("absent", "no such file"), (".", "folder")):
        with pytest.raises(InputError, match=cause):
            text.read_text(tmp_path / name)
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 100)
    with pytest.raises(LimitError, match="limit"):
        text.read_text(tmp_path / "binary")


@pytest.mark.parametrize(
    ("given", "minutes"),
    [
        ("20s", 1 / 3),
        ("3 Min", 3),
        ("1.5h", 90),
        ("3:30", 3.5),
        ("1:00:30", 60.5),
        ("1h 30m", 90),
        (2, 2),
        ("2.5", 2.5),
    ],
)
def test_lengths_of_time(given, minutes):
    assert as_duration(given, "minute") == pytest.approx(minutes)


@pytest.mark.parametrize(
    "given", ["soon", "3 months", "-1", "1,5min", "3:75", "1e999s", True, None]
)
def test_what_is_no_length_of_time(given):
    with pytest.raises(InputError):
        as_duration(given, "minute")


def test_a_written_unit_needs_the_scenarios():
    assert as_duration("3", None) == 3
    with pytest.raises(InputError, match="unit"):
        as_duration("20s", None)
