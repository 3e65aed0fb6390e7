"""The names under which counters, clocks and settings stand beside readings."""

from autounc._tables.headings import word, words_of

COUNTERS = frozenset(
    {"index", "idx", "id", "nr", "row", "unnamed0", "lfdnr", "sampleid", "sampleno", "runno"}
    | {"record", "rn", "sequence"}
)
# These head readings too, so they are counters only where the column counts.
_PERHAPS_COUNTERS = frozenset(
    {"no", "num", "number", "run", "trial", "sample", "reading", "measurement", "observation"}
    | {"obs", "point", "repeat", "rep", "replicate", "scan", "set", "step", "seq", "messung"}
    | {"readingno", "readingnumber", "samplenumber", "runnumber", "measurementno", "item", "test"}
    | {"sweep", "cycle"}
)
_CLOCKS = frozenset({"timestamp", "date", "datetime", "epoch", "unixtime", "uhrzeit", "xaxis"})
_PERHAPS_CLOCKS = frozenset(
    {"time", "zeit", "datum", "temps", "elapsed", "elapsedtime", "times", "second", "seconds"}
)
CALENDAR = frozenset({"year", "month", "day", "hour", "minute", "second", "doy"})
PARTS_OF_A_SECOND = frozenset({"fractionalseconds", "ms", "msec", "millisecond", "milliseconds"})
_SETTINGS = frozenset({"digits", "alarm", "status", "flag", "flags", "nplc"})
# A distance is a range, and a voltage may be that of a sense line.
_PERHAPS_SETTINGS = frozenset(
    {"range", "channel", "ch", "sense", "mode", "terminal", "function", "math", "label", "wires"}
    | {"limit", "high", "low", "source", "origin", "aperture", "setting", "resolution"}
)


def is_clock_name(name: str) -> bool:
    # "x value" beside "y value" is a quantity; this one spelling is LabVIEW's time axis.
    return word(name) in _CLOCKS or name == "X_Value" or "timestamp" in word(name)


def may_name_clock(name: str) -> bool:
    found = words_of(name)
    return word(name) in _PERHAPS_CLOCKS or name == "t" or "time" in found or "elapsed" in found


def may_name_counter(name: str) -> bool:
    numbered = words_of(name)[1:][-1:] in (["number"], ["no"], ["num"], ["nr"], ["index"], ["id"])
    return word(name) in _PERHAPS_COUNTERS or numbered


def is_side_name(name: str) -> bool:
    """Whether this could head a counter or a clock."""
    counts = word(name) in COUNTERS or name.endswith("#") or may_name_counter(name)
    return counts or is_clock_name(name) or may_name_clock(name)


def is_setting_name(name: str) -> bool:
    return not _SETTINGS.isdisjoint(words_of(name))


def may_name_setting(name: str) -> bool:
    """`Channel` may be a setting, but `Channel 1` holds readings."""
    found = set(words_of(name))
    numbered = name[-1:].isdigit() and "limit" not in found
    return found <= _PERHAPS_SETTINGS and bool(found - {"high", "low"}) and not numbered
