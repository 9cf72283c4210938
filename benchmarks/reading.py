"""How fast track files load, against pandas.read_csv with date parsing, and how that grows with the rows."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from benchmarks.harness import print_table, run, timed
from simtrack.readers import read_tracks

SHIPS = 2_000
# Each form's separator, decimal mark and time format. pandas is told all three, and simtrack none.
FORMS = {
    "commas, ISO times": (",", ".", "%Y-%m-%dT%H:%M:%S"),
    "semicolons, decimal commas, day first": (";", ",", "%d/%m/%Y %H:%M:%S"),
}


def write_day(path: Path, rows: int, separator: str, decimal: str, time_format: str) -> None:
    """A day of AIS-like fixes in no order, one in a thousand of them without a position."""
    random = np.random.default_rng(0)
    ship = random.integers(SHIPS, size=rows)
    day = pd.date_range("2024-06-30", periods=86_400, freq="s").strftime(time_format)
    lost = random.random(rows) < 0.001

    def written(values: np.ndarray) -> pa.Array:
        return pc.replace_substring(pa.array(values.round(5)).cast(pa.string()), ".", decimal)

    table = pa.table(
        {
            "MMSI": 366_000_000 + ship,
            "BaseDateTime": pa.array(list(day)).take(random.integers(len(day), size=rows)),
            "LAT": written(np.where(lost, 91, random.uniform(40, 41, rows))),
            "LON": written(np.where(lost, 181, random.uniform(-75, -73, rows))),
        }
    )
    with path.open("wb") as file:
        file.write(f"{separator.join(table.column_names)}\n".encode())
        options = pyarrow.csv.WriteOptions(include_header=False, delimiter=separator, quoting_style="none")
        pyarrow.csv.write_csv(table, file, options)


def least_time(work: Callable[[], object], repeats: int) -> float:
    """The best of several wall times, in seconds."""
    return min(timed(work)[0] for _ in range(repeats))


def measure(path: Path, rows: int, form: tuple[str, str, str], repeats: int) -> tuple[float, float]:
    """The seconds that simtrack and pandas take over one file."""
    separator, decimal, time_format = form
    write_day(path, rows, *form)
    options = {"sep": separator, "decimal": decimal, "date_format": time_format}
    ours = least_time(lambda: read_tracks(path), repeats)
    return ours, least_time(lambda: pd.read_csv(path, parse_dates=["BaseDateTime"], **options), repeats)


def results(path: Path, rows: int) -> Iterator[list[object]]:
    """A row of the table for each form."""
    for name, form in FORMS.items():
        tenth, _ = measure(path, rows // 10, form, repeats=2)
        ours, theirs = measure(path, rows, form, repeats=2)
        yield [name, f"{rows:,}", ours, theirs, ours / theirs, ours / tenth]


def main(quick: bool) -> None:
    header = ["File", "Rows", "simtrack (s)", "pandas (s)", "Ratio (aim: 3)", "Against a tenth (aim: 12)"]
    with tempfile.TemporaryDirectory() as folder:
        rows = results(Path(folder) / "tracks.csv", 200_000 if quick else 5_000_000)
        print_table("Reading tracks", header, rows)


if __name__ == "__main__":
    run(main)
