import datetime
import zipfile
from pathlib import Path

import openpyxl
import pytest

from autounc._errors import InputError
from autounc._tables import grid, workbook
from autounc._tables.budget_sheet.reader import read_inputs
from autounc._tables.readings.reader import read_observations

SHEET = "xl/worksheets/sheet1.xml"
BUDGET = ["name", "value", "unit", "u"]


@pytest.fixture
def save(tmp_path):
    def save_rows(rows, formats=None, **other_sheets):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for address, number_format in (formats or {}).items():
            book.active[address].number_format = number_format
        for title, other_rows in other_sheets.items():
            sheet = book.create_sheet(title)
            for row in other_rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save_rows


def edit(path, member, old, new):
    """Write what openpyxl cannot, such as the result of a formula."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    assert old in members[member]
    members[member] = members[member].replace(old, new)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_readings_below_a_title_and_beside_times(save):
    noon = datetime.datetime(2024, 3, 1, 12)
    rows = [["Run 3"], [], [None, "time", "V [mV]"], [None, noon, 1.234], [None, noon, "1,24"]]
    inputs = read_observations(save(rows, Empty=[], Notes=[["Measured on bench 2"]]))
    assert list(inputs) == ["V"]
    assert (inputs["V"].value, inputs["V"].u) == pytest.approx((1.237, 0.003))


def test_the_stored_number_counts_and_not_the_digits_shown(save):
    path = save([["V"], [1.234], [1.236]], {"A2": "0.0", "A3": "#,##0.0_);[Red](#,##0.0)"})
    assert read_observations(path, decimal=",")["V"].value == pytest.approx(1.235)


@pytest.mark.parametrize(
    ("stored", "number_format", "u"),
    [(0.001, "0.00%", 0.01), (0.1, '0.0" %"', 0.01), (3, '0 "mV"', 0.003), (3, "0.0E+00", 3)],
)
def test_a_width_means_what_its_cell_shows(save, stored, number_format, u):
    path = save([BUDGET, ["x", 10, "V", stored]], {"D2": number_format})
    assert read_inputs(path)["x"].u == pytest.approx(u)


def test_an_estimate_in_per_cent_needs_that_unit(save):
    assert read_inputs(save([BUDGET, ["x", 0.07, "%", 1]], {"B2": "0%"}))["x"].value == 7
    with pytest.raises(InputError, match=r"row 2, column 'value'.*holds a hundredth"):
        read_inputs(save([BUDGET, ["x", 0.07, None, 1]], {"B2": "0%"}))


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("=B2/100", "has no saved result"),
        (datetime.date(2024, 5, 1), "is a date"),
        (True, "not a finite number"),
        ("#DIV/0!", "not a finite number"),
    ],
)
def test_cells_that_are_no_number(save, cell, message):
    with pytest.raises(InputError, match=rf"sheet 'Sheet', row 2, column 'u'.*{message}"):
        read_inputs(save([BUDGET, ["x", 10, "V", cell]]))


def with_result(path, result):
    return edit(path, SHEET, "</f><v />", f"</f><v>{result}</v>")


def test_a_formula_gives_its_saved_result(save):
    path = with_result(save([BUDGET, ["x", 10, "V", "=B2/100"]]), 0.1)
    assert read_inputs(path)["x"].u == 0.1


def test_zero_from_a_workbook_that_was_never_calculated_is_no_result(save):
    path = with_result(save([BUDGET, ["x", 10, "V", "=B2*0"]]), 0)
    with pytest.raises(InputError, match="has no saved result"):
        read_inputs(path)
    assert read_inputs(edit(path, "xl/workbook.xml", 'fullCalcOnLoad="1"', ""))["x"].u == 0


@pytest.mark.parametrize(
    "formula", ["=AVERAGE(A2:A3)", "=ROUND(AVERAGE(A2:A3),2)", "=2*SUM(A2:A3)"]
)
def test_an_average_under_the_readings_is_not_a_reading(save, formula):
    path = with_result(save([["V"], [1], [3], [formula]]), 2)
    with pytest.raises(InputError, match=r"row 4, column 'V'.*sums up"):
        read_observations(path)


def test_rows_beyond_the_declared_range_are_read(save):
    path = edit(save([["V"], [1], [2], [6]]), SHEET, 'ref="A1:A4"', 'ref="A1:A3"')
    assert read_observations(path)["V"].value == 3


def test_choosing_a_sheet(save):
    path = save([["V"], [1], [3]], Second=[["V"], [5], [7]])
    assert [read_observations(path, sheet=s)["V"].value for s in ("second", 1, "2")] == [6, 2, 6]
    with pytest.raises(InputError, match="'Sheet', 'Second' with sheet="):
        read_observations(path)
    with pytest.raises(InputError, match="Did you mean 'Second'"):
        read_observations(path, sheet="Secnd")


def test_broken_workbooks(save, monkeypatch):
    with pytest.raises(InputError, match="no visible sheet holds any numbers"):
        read_observations(save([]))
    path = edit(save([["V"], [1], [3]]), SHEET, "</sheetData>", "")
    with pytest.raises(InputError, match="damaged"):
        read_observations(path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="cut short"):
        read_observations(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(InputError, match="not an xlsx workbook"):
        read_observations(path)
    monkeypatch.setattr(workbook, "MOST_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_observations(save([["V"], [1], [3]]))


BY_SIZE = '[>=1000000]0.0,,"MHz";[>=1000]0.0,"kHz";0" Hz"'


@pytest.mark.parametrize(
    ("stored", "number_format", "hertz"),
    [
        (2000, '0.0,"kHz"', 2000),
        (2040, '#,##0,\\ "kHz"', 2040),
        (2e6, '0.0,,"MHz"', 2e6),
        (2000, "#,##0,", 2000),
        (2000, '#,##0.0" kHz"', 2e6),
        (20, BY_SIZE, 20),
        (2000, BY_SIZE, 2000),
        (2e6, BY_SIZE, 2e6),
        (2, '[Red][<1]0.0"mHz";0.0"kHz"', 2000),
    ],
)
def test_formats_that_scale_or_choose_a_unit(save, stored, number_format, hertz):
    path = save([BUDGET, ["f", 5e6, "Hz", stored]], {"D2": number_format})
    assert read_inputs(path)["f"].u == pytest.approx(hertz)


def test_readings_that_a_format_shows_in_several_multiples(save):
    path = save([["f"], [990], [1030]], {"A2": BY_SIZE, "A3": BY_SIZE})
    f = read_observations(path)["f"]
    assert (f.value, f.u, f.unit) == (pytest.approx(1010), pytest.approx(20), "Hz")
    path = save([["f"], [2000], [2200]], {"A2": '0.0,"kHz"', "A3": '0.0,"kHz"'})
    f = read_observations(path)["f"]
    assert (f.value, f.unit) == (pytest.approx(2.1), "kHz")


def test_strict_ooxml(save):
    path = save([["V"], [1], [3]])
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            for part in ("spreadsheetml", "officeDocument", "drawingml"):
                usual = f"http://schemas.openxmlformats.org/{part}/2006/"
                content = content.replace(usual, f"http://purl.oclc.org/ooxml/{part}/")
            archive.writestr(name, content.replace("<workbook ", '<workbook conformance="strict" '))
    assert read_observations(path)["V"].value == 2


def test_a_sheet_over_the_limit_is_refused_unparsed(save, monkeypatch):
    path = save([["V"]] + [[i] for i in range(50)], Small=[["V"], [1], [3]])
    monkeypatch.setattr(grid, "MOST_CELLS", 51)
    assert read_observations(path, sheet=1, columns="V", autocorrelation=False)["V"].value == 24.5
    monkeypatch.setattr(grid, "MOST_CELLS", 50)
    assert read_observations(path, sheet="Small")["V"].value == 2
    monkeypatch.setattr(workbook, "as_formatted", None)  # so that reading any number would fail
    with pytest.raises(InputError, match="more than 50 cells"):
        read_observations(path, sheet=1)


def test_an_old_workbook():
    path = Path(__file__).with_name("budget_and_readings.xls")
    inputs = read_inputs(path, sheet="Budget")
    assert (inputs["x"].u, inputs["f"].u) == pytest.approx((0.01, 2))
    assert read_observations(path, sheet=2)["V"].value == pytest.approx(1.236)
    with pytest.raises(InputError, match=r"(?s)'Budget', 'Readings' with.*sheet='Budget'\)$"):
        read_inputs(path)


@pytest.fixture
def save_ods(tmp_path):
    def save_rows(*rows):
        """A cell is text, or a value with what it shows and perhaps a formula."""
        from odf.opendocument import OpenDocumentSpreadsheet
        from odf.table import Table, TableCell, TableRow
        from odf.text import P

        document, table = OpenDocumentSpreadsheet(), Table(name="Data")
        for cells in rows:
            table.addElement(row := TableRow())
            for cell in cells:
                value, shown, *formula = (None, cell) if isinstance(cell, str) else cell
                kind = "percentage" if shown.endswith("%") else "float"
                given = (
                    {"valuetype": "string"}
                    if value is None
                    else {"valuetype": kind, "value": value}
                )
                row.addElement(
                    made := TableCell(**given, **dict(zip(["formula"], formula, strict=False)))
                )
                made.addElement(P(text=shown))
            row.addElement(TableCell(numbercolumnsrepeated=16000))
        table.addElement(row := TableRow(numberrowsrepeated=1_000_000))
        row.addElement(TableCell(numbercolumnsrepeated=16384))
        document.spreadsheet.addElement(table)
        document.save(str(tmp_path / "book.ods"))
        return tmp_path / "book.ods"

    return save_rows


@pytest.mark.parametrize(
    ("cell", "u"),
    [
        ((1.234, "1,2"), 1.234),
        ((0.001, "0,10%"), 5),
        ((2040, "2.0kHz"), 2040),
        ((3, "3 mHz"), 0.003),
    ],
)
def test_an_ods_cell_means_what_it_shows(save_ods, cell, u):
    path = save_ods(BUDGET, ["f", (5000, "5,000"), "Hz", cell])
    assert read_inputs(path)["f"].u == pytest.approx(u)


def test_ods_cells_that_are_no_readings(save_ods):
    readings = [["V"], [(1, "1")], [(3, "3")]]
    assert read_observations(save_ods(*readings))["V"].value == 2
    with pytest.raises(InputError, match=r"row 4.*sums up"):
        read_observations(save_ods(*readings, [(2, "2", "of:=AVERAGE([.A2:.A3])")]))
    with pytest.raises(InputError, match=r"row 4.*#DIV/0!"):
        read_observations(save_ods(*readings, [(0, "#DIV/0!", "of:=1/0")]))
    with pytest.raises(InputError, match="damaged"):
        read_observations(edit(save_ods(*readings), "content.xml", "</table:table>", ""))
