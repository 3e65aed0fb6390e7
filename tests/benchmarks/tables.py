"""Reading a long table of readings, against pandas."""

import pathlib
import tempfile

import numpy as np
import pandas as pd
from timing import race

import autounc as au

ROWS = 500_000


def main():
    table = pd.DataFrame(np.random.default_rng(0).normal(5, 1, (ROWS, 4)), columns=list("abcd"))
    times = pd.date_range("2025-01-01", periods=ROWS, freq="s")
    kinds = {
        "four columns": (table, {}),
        "a clock, semicolons and decimal commas": (
            table.assign(time=times),
            {"sep": ";", "decimal": ","},
        ),
        "one column": (table[["d"]], {}),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = pathlib.Path(folder, "readings.csv")
        for title, (frame, dialect) in kinds.items():
            frame.to_csv(path, index=False, float_format="%.6f", **dialect)
            contenders = {
                "pandas.read_csv": lambda x=dialect: (pd.read_csv(path, **x)["d"].mean(),),
                "read_observations": lambda: (au.read_observations(path)["d"].value,),
            }
            race(f"{ROWS:,} rows, {title}", contenders, tolerance=(1e-12,), rounds=5)
