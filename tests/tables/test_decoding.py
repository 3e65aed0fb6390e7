import gzip
import random

import pytest

from autounc._errors import InputError, UncertaintyWarning
from autounc._tables import decoding, grid
from autounc._tables.budget_sheet.reader import read_inputs
from autounc._tables.decoding import decode
from autounc._tables.readings.reader import read_observations

WESTERN = "Länge [µm];t [°C];résolution\n1;2;3\n"
RUSSIAN = "Напряжение источника;Температура воздуха в помещении\n1;2\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_that_need_no_help(encoding):
    assert decode(WESTERN.encode(encoding), "f") == WESTERN


@pytest.mark.parametrize(("text", "encoding"), [(RUSSIAN, "cp1251"), ("Mètre;à\n", "cp1252")])
def test_a_guessed_code_page_is_announced(text, encoding):
    with pytest.warns(UncertaintyWarning, match=f"read as {encoding}.*encoding="):
        assert decode(text.encode(encoding), "f") == text
    assert decode(text.encode(encoding), "f", encoding) == text


@pytest.mark.parametrize("encoding", ["cp437", "cp850", "mac_roman"])
def test_units_in_other_code_pages_are_not_misread_in_silence(encoding):
    with pytest.warns(UncertaintyWarning, match="encoding="):
        decode("d [µm];t [°C]\n".encode(encoding), "f")


def test_line_ends():
    assert decode(b"a\r\nb\rc\r\r\nd\n\x1a", "f") == "a\nb\nc\nd\n"


@pytest.mark.parametrize("reader", [read_inputs, read_observations])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \n", "no table"),
        (random.Random(0).randbytes(2000), "binary data"),
        (b"V\n1\n2\n\0\0\0", "row 4: .*binary data"),
        ("V\n1\n2\n".encode("utf-16")[:-1], "cut short"),
        ("µ°Ω\n1\n".encode() + b"\xe9\n", "row 3: .*not valid utf-8"),
        (gzip.compress(b"V\n1\n2\n"), "gzip"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", r"old \.xls"),
        (b"PK\x03\x04" + bytes(50), "damaged or cut short"),
        (b"x," * 200_000, "found no"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_are_no_table(tmp_path, reader, content, message):
    (tmp_path / "bad.csv").write_bytes(content)
    with pytest.raises(InputError, match=r"bad\.csv.*" + message):
        reader(tmp_path / "bad.csv")


def test_paths_that_are_no_file(tmp_path):
    for path, message in [(tmp_path, "folder"), (tmp_path / "no", "cannot be read"), (3, "path")]:
        with pytest.raises(InputError, match=message):
            read_observations(path)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(decoding.MOST_BYTES + 1)
    with pytest.raises(InputError, match="larger than 100 MB"):
        read_observations(tmp_path / "huge.csv")


@pytest.mark.parametrize("delimiter", [",", " "])
def test_too_many_cells_or_columns(tmp_path, monkeypatch, delimiter):
    names = delimiter.join(f"x{i}" for i in range(1001))
    (tmp_path / "t").write_text(names + 2 * ("\n" + delimiter.join(["1.5"] * 1001)))
    with pytest.raises(InputError, match="1,001 columns"):
        read_observations(tmp_path / "t")
    monkeypatch.setattr(grid, "MOST_CELLS", 3000)
    with pytest.raises(InputError, match="more than 3,000 cells"):
        read_observations(tmp_path / "t")
