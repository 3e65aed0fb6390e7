"""Files as instruments write them. Each is read rightly, or refused with the call that reads it."""

import math
import re
import statistics
import warnings
from pathlib import Path

import pytest
from checks import close

from autounc._errors import InputError, UncertaintyWarning
from autounc._tables.readings.reader import read_observations

FOLDER = Path(__file__).with_name("instruments")


@pytest.fixture
def write(tmp_path):
    def write_text(text):
        (tmp_path / "data.csv").write_bytes(text.encode())
        return tmp_path / "data.csv"

    return write_text


def offered(path, **options):
    """The result of each call that a refusal spells out."""
    with pytest.raises(InputError) as refusal:
        read_observations(path, **options)
    return [eval(call) for call in re.findall(r"^    (read_.*)$", str(refusal.value), re.M)]


def assert_holds(inputs, expected):
    assert list(inputs) == list(expected)
    for name, (*x, unit) in expected.items():
        assert inputs[name].value == close(statistics.fmean(x), abs=1e-15)
        assert inputs[name].u == close(statistics.stdev(x) / math.sqrt(len(x)))
        assert inputs[name].unit == unit


FILES = {
    "toa5_logger.dat": {"Supply": (12.41, 12.45, 12.40, "V")},
    "scope_units_in_words.csv": {"CH1": (1.2, 1.24, 1.16, 1.2, "V")},
    "logger_unit_after_comma.csv": {"Temp": (11.2, 11.5, 11.2, "°C")},
    "labview_units_above.lvm": {
        "Load (Filtered)": (4.1, 4.4, 4.1, "N"),
        "Travel": (0.51, 0.55, 0.5, "mm"),
    },
    "meter_buffer.csv": {"Reading": (0.00102, 0.00105, 0.00102, "A")},
    "scanner_channel_list.csv": {
        "101": (25.02, 25.05, 25.02, "C"),
        "102": (25.11, 25.15, 25.1, "C"),
    },
    "prose_above_one_column.dat": {"Y": (2.41, 2.45, 2.40, None)},
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.filterwarnings("ignore:.*C is the coulomb")
def test_files_that_are_read_unaided(name):
    assert_holds(read_observations(FOLDER / name), FILES[name])


def test_an_event_row_is_left_out_and_the_correlation_kept():
    with pytest.warns(UncertaintyWarning, match="row 5: .* holds no readings") as said:
        inputs = read_observations(FOLDER / "logger_event_rows.csv")
    T, RH = [11.2, 11.5, 11.2], [61.0, 60.1, 60.7]
    assert_holds(inputs, {"Temperature": (*T, "°C"), "RH": (*RH, "%")})
    assert inputs.covariance[0, 1] == close(statistics.covariance(T, RH) / 3)
    assert len(said) == 1


def test_files_without_names_get_one_complete_call():
    (scope,) = offered(FOLDER / "scope_settings_beside.csv")
    assert_holds(scope, {"column_5": (0.52, 0.48, 0.5, 0.54, None)})
    (bare,) = offered(FOLDER / "two_columns_no_header.csv")
    first, second = (0.52, 0, 0.48, 0, 0.5, 0.54), (-0.11, -0.14, 0, 0, -0.12, -0.13)
    assert_holds(bare, {"column_1": (*first, None), "column_2": (*second, None)})


LOGGER = '"TOA5","W","CR1000","39","Std.29","CPU:F.CR1","397","Sec"\n"TIMESTAMP","RECORD","x"\n'
STAMPED = '"2016-08-30 00:06:24",7,{}\n"2016-08-30 00:06:25",8,{}\n"2016-08-30 00:06:26",9,{}\n'
TIMED = "-1e-6,{}\n0,{}\n1e-6,{}\n"
HEADERS = {
    "settings in the units": (
        "X,x,Start,Increment,\nSequence,Volt,-1e-4,2e-7\n0,{},\n1,{},\n2,{},\n",
        "x",
        "V",
    ),
    "numbered channels": ("x-axis,1\nsecond,Volt\n" + TIMED, "1", "V"),
    "a late time axis": ("X,x,\nSecond,Volt,\n5e-6,{},\n6e-6,{},\n7e-6,{},\n", "x", "V"),
    "no units but time's": ("Source,CH1\nSecond,Value\n" + TIMED, "Value", None),
    "units among settings": (
        "Horizontal Units,S\nVertical Units,A\nLabel,\nTIME,x\n" + TIMED,
        "x",
        "A",
    ),
    "units of something else": ("Temperature units,C\nTIME,x\n" + TIMED, "x", None),
    "units in two words": (LOGGER + '"TS","RN","Deg C"\n"","","Smp"\n' + STAMPED, "x", "°C"),
    "a ratio in words": (LOGGER + '"TS","RN","meters/second"\n"","","Min"\n' + STAMPED, "x", "m/s"),
    "a unit of one letter": (LOGGER + '"TS","RN","C"\n"","","Smp"\n' + STAMPED, "x", "C"),
    "no unit": (LOGGER + '"TS","RN",""\n"","","Avg"\n' + STAMPED, "x", None),
    "a serial number": (
        '"#","x, lum/ft² (LGR S/N: 9, LBL: a)"\n1,{}\n2,{}\n3,{}\n',
        "x",
        "lum/ft²",
    ),
    "a remark": ("x (Filtered)\n{}\n{}\n{}\n", "x (Filtered)", None),
    "an unlisted unit": ("x (NTU)\n{}\n{}\n{}\n", "x", "NTU"),
    "a rare unit": ("x (furlong)\n{}\n{}\n{}\n", "x", "furlong"),
    "an empty time axis": (
        "Y_Unit_Label\tDeg C\t\n***End***\nX_Value\tx\tComment\n\t{}\n\t{}\n\t{}\n",
        "x",
        "°C",
    ),
    "prose with numbers": (
        "Data:  1 Response\n 0 Predictors\n 50 Observations\n\nData: x\n----\n {}\n {}\n {}\n",
        "x",
        None,
    ),
    "dashes for units": (
        "Count,3\n#,Date,x\n-,,-\n1,1.1.25,{}\n-,2.1.25,{}\n3,3.1.25,{}\n",
        "x",
        None,
    ),
    "days since 1900": ("time,x\n45352.41,{}\n45352.42,{}\n45352.45,{}\n", "x", None),
    "one second": (
        "x,Seconds,Fractional Seconds\n{},1736236800,.1\n{},1736236800,.4\n{},1736236800,.5\n",
        "x",
        None,
    ),
    "a spread date": ("Year,Month,Day,x\n2024,1,5,{}\n2024,1,6,{}\n2024,1,7,{}\n", "x", None),
    "a column of units": ("x,\n{},g\n{},g\n{},g\n", "x", "g"),
}


@pytest.mark.parametrize(("text", "name", "unit"), HEADERS.values(), ids=HEADERS)
@pytest.mark.filterwarnings("ignore:.*C is the coulomb")
def test_names_and_units_wherever_they_stand(write, text, name, unit):
    assert_holds(
        read_observations(write(text.format(1.2, 1.4, 1.1))), {name: (1.2, 1.4, 1.1, unit)}
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "My run\n0.5,0.3\n0.4,0.2\n",
            [{"column_1": (0.5, 0.4, None), "column_2": (0.3, 0.2, None)}],
        ),
        (
            "Model,XYZ\nRate,10\nPoints,3\n0.0,3\n0.1,2\n0.2,5\n",
            [{"column_2": (3, 2, 5, None)}, {"Model": (0, 0.1, 0.2, None), "XYZ": (3, 2, 5, None)}],
        ),
        (
            "Taken on bench two\n0.5 0.3\n0.4 0.2\n",
            [{"column_1": (0.5, 0.4, None), "column_2": (0.3, 0.2, None)}],
        ),
        (
            "-1,5,-1,2\n0,7,0,1\n1,4,1,6\n",
            [{"column_2": (5, 7, 4, None), "column_4": (2, 1, 6, None)}],
        ),
        ("Time,101\n10:00,1.5\n10:01,1.6\n", [{"101": (1.5, 1.6, None)}]),
        (
            "1,234\n1,236\n",
            [
                {"column_1": (1, 1, None), "column_2": (234, 236, None)},
                {"column_1": (1.234, 1.236, None)},
                {"column_1": (1234, 1236, None)},
            ],
        ),
        ("T [K],T [K]\n1,5\n2,7\n", [{"T_1": (1, 2, "K"), "T_2": (5, 7, "K")}]),
        ("a,b\n1,5\nNAN,6\n2,9.9E37\n3,7\n", [{"a": (1, 3, None), "b": (5, 7, None)}]),
        ("#,a,b\n1,1,5\n2,2,\n3,4,7\n", [{"a": (1, 4, None), "b": (5, 7, None)}]),
        ("#,a,b\n1,1,5\n2,2,\n3,4,\n", [{"a": (1, 2, 4, None)}]),
        ("a\n1.5\n2.5\n\nb\n3.5\n5.5\n", [{"a": (1.5, 2.5, None)}, {"b": (3.5, 5.5, None)}]),
        (
            "a,b\n1,2\n3,4\nerr,timeout\n5,6\n7,8\n",
            [{"a": (1, 3, 5, 7, None), "b": (2, 4, 6, 8, None)}],
        ),
        ("Reading,Unit\n999.1,mV\n1.001,V\n", []),
    ],
)
def test_every_offered_call_gives_what_the_file_can_mean(write, text, expected):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(all the same|part of the table|even steps|left out)")
        results = offered(write(text))
    assert len(results) == len(expected)
    for inputs, columns in zip(results, expected, strict=True):
        assert_holds(inputs, columns)


def test_an_offered_call_keeps_the_options_given(write):
    (inputs,) = offered(write("a;b\n1,234;1\nNaN;2\n1,236;3\n"), decimal=",", columns="a")
    assert_holds(inputs, {"a": (1.234, 1.236, None)})


def test_separate_series_lose_only_their_own_failed_readings(write):
    path = write("a,b\n1,5\nNaN,6\n2,9\n")
    inputs = read_observations(path, simultaneous=False, nan_policy="omit")
    assert_holds(inputs, {"a": (1, 2, None), "b": (5, 6, 9, None)})


@pytest.mark.parametrize("name", ["Channel 1", "Range", "Sense", "gain", "Rise time"])
def test_readings_under_the_name_of_a_setting_are_kept(write, name):
    inputs = read_observations(write(f"{name},V\n12,1\n17,2\n13,4\n"))
    assert_holds(inputs, {name: (12, 17, 13, None), "V": (1, 2, 4, None)})


def test_a_setting_that_changes_is_pointed_out(write):
    with pytest.warns(UncertaintyWarning, match="'Channel' was left out as a setting.*'102'"):
        assert list(read_observations(write("V,Channel\n1,101\n5,102\n2,101\n"))) == ["V"]


@pytest.mark.parametrize("text", ["V,I\n1,OL\n2,OL\n", "V,\n1,F\n2,F\n"])
def test_one_word_throughout_is_neither_a_unit_nor_passed_over(write, text):
    with pytest.warns(UncertaintyWarning, match="holds text"):
        assert_holds(read_observations(write(text)), {"V": (1, 2, None)})


def test_a_closing_remark_is_left_out(write):
    with pytest.warns(UncertaintyWarning, match="row 5: 'End of data'"):
        inputs = read_observations(write("t,V\n0,1\n1,2\n2,4\nEnd of data\n"))
    assert_holds(inputs, {"V": (1, 2, 4, None)})


@pytest.mark.parametrize(
    ("times", "is_read"),
    [
        ([7, 8, 9, 10, 11], True),
        ([7, 8, 9, 10, 11, 12], False),
        ([7, 8.15, 9, 10, 11, 12], False),
        ([7, 8.25, 9, 10, 11, 12], True),
    ],
)
@pytest.mark.filterwarnings("ignore:.*even steps")
def test_only_a_long_even_rise_is_a_time_axis(write, times, is_read):
    text = "T [s],V\n" + "".join(f"{t},{i % 3}\n" for i, t in enumerate(times))
    assert ("T" in read_observations(write(text))) == is_read


def test_the_limit_on_rows_above_the_header(write):
    table, expected = "V,I\n1,2\n2,5\n", {"V": (1, 2, None), "I": (2, 5, None)}
    assert_holds(read_observations(write("note\n" * 1000 + table)), expected)
    for count in (1001, 3000):
        path = write("note\n" * count + table)
        with pytest.raises(InputError, match="limit is 1,000 rows above the header"):
            read_observations(path)
        assert_holds(read_observations(path, header=count + 1), expected)


@pytest.mark.parametrize("simultaneous", [True, False])
def test_a_period_reaches_its_column(write, simultaneous):
    path = write("a,b\n359,359\n1,1\n3,183\n")
    inputs = read_observations(path, period={"a": 360}, simultaneous=simultaneous)
    assert_holds(inputs, {"a": (-1, 1, 3, None), "b": (359, 1, 183, None)})
    with pytest.raises(InputError, match="'c', which is no column"):
        read_observations(path, period={"c": 360}, simultaneous=simultaneous)


def test_a_column_of_units_that_contradicts_the_heading(write):
    with pytest.warns(UncertaintyWarning, match="read in 'mV', but the column beside it says 'V'"):
        assert read_observations(write("x (mV),Unit\n1.5,V\n1.7,V\n"))["x"].unit == "mV"
    assert read_observations(write("x [volt],Unit\n1.5,V DC\n1.7,V DC\n"))["x"].unit == "volt"
