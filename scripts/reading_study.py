"""How the time and memory of reading a panel grow from paper scale to ten times that.

    python scripts/reading_study.py [--formats csv parquet folder sqlite]

Each file is read in a process of its own. Time is the user CPU time of `read_panel`. System time is
given apart, since on a virtual machine it is mostly the supply of new pages. Memory is the rise of
the process's peak over what the imports took. Needs Linux and 8 GB of memory.
"""

import argparse
import json
import os
import re
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from fwdint.data import read_panel, simulate


def write(table: pa.Table, copies: int, path: Path) -> str:
    """Write the simulated firms several times over, under new names. Return the source to read."""
    names = table["firm"].cast(pa.string())
    parts = [
        table.set_column(0, "firm", pc.binary_join_element_wise(names, str(copy), "-"))
        for copy in range(copies)
    ]
    if path.suffix == ".csv":
        plain = pyarrow.csv.WriteOptions(quoting_style="none")
        pyarrow.csv.write_csv(pa.concat_tables(parts), path, plain)
    elif path.suffix == ".parquet":
        pyarrow.parquet.write_table(pa.concat_tables(parts), path)
    elif path.suffix == ".folder":
        pyarrow.parquet.write_to_dataset(pa.concat_tables(parts), path, ["date"])
    else:
        with closing(sqlite3.connect(path)) as connection:
            for part in parts:
                part.to_pandas().to_sql("firms", connection, index=False, if_exists="append")
        return f"sqlite:///{path}#firms"
    return str(path)


def peak_megabytes() -> float:
    """This process's peak resident memory so far."""
    # The peak in `resource` starts at the parent's.
    status = Path("/proc/self/status").read_text()
    return int(re.findall(r"VmHWM:\s+(\d+)", status)[0]) * 1024 / 1e6


def measure(source: str) -> None:
    """Read a file, and print its rows, the user and system seconds and the megabytes as JSON."""
    before, start = peak_megabytes(), os.times()
    rows = len(read_panel(source).period)
    user, system = os.times().user - start.user, os.times().system - start.system
    print(json.dumps([rows, user, system, peak_megabytes() - before]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--firms", type=int, default=12000, help="at the smaller scale")
    parser.add_argument("--read", help="only measure this file")
    formats = ["csv", "parquet", "folder", "sqlite"]
    parser.add_argument("--formats", nargs="+", choices=formats, default=formats[:2])
    arguments = parser.parse_args()
    if arguments.read:
        return measure(arguments.read)
    frame = simulate(arguments.firms, 253, covariates=10).frame
    table = pa.Table.from_pandas(frame, preserve_index=False)
    for suffix in arguments.formats:
        costs = []
        for copies in (1, 10):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / f"panel.{suffix}"
                command = [sys.executable, __file__, "--read", write(table, copies, path)]
                rows, seconds, system, megabytes = json.loads(subprocess.check_output(command))
                size = sum(file.stat().st_size for file in Path(folder).rglob("*")) / 1e6
            used = f"{seconds:.2f} s and {system:.2f} in the system, {megabytes:,.0f} MB"
            print(f"{suffix}, {rows:,} rows, {size:,.0f} MB: {used}")
            costs.append((seconds, megabytes))
        slower, larger = (big / small for small, big in zip(*costs, strict=True))
        print(f"{suffix}: {slower:.1f} times the time, {larger:.1f} times the memory", flush=True)


if __name__ == "__main__":
    main()
