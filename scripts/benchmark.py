"""Run fwdint and its peers, and print time, peak memory and accuracy as a Markdown table.

    pip install -r scripts/benchmarks/requirements.txt
    python scripts/benchmark.py --banks PANEL.parquet

Each piece of work runs in its own process, with default settings and compiled kernels. Rows share
fits, so they are cheaper together than one by one. A peer that is missing leaves a stated gap. The
exit code is 1 if a row could not be run, and 0 if it only missed its target. Needs Unix.
"""

import argparse
import sys
import tempfile
import traceback
from pathlib import Path

from benchmarks import baseline_rows, credit_rows, peer_rows, scale_rows
from benchmarks.machine import describe
from benchmarks.session import FULL, SMALL, Session
from benchmarks.table import Line, Table

ROWS = {
    "likelihood": scale_rows.likelihood,
    "spot": peer_rows.spot,
    "dsw-free": peer_rows.dsw_free,
    "dsw": scale_rows.dsw,
    "pc-f": scale_rows.pc_f,
    "memory": scale_rows.memory,
    "update": scale_rows.update,
    "cluster": scale_rows.cluster,
    "universe": scale_rows.universe,
    "pc-m": scale_rows.pc_m,
    "firms": scale_rows.firms,
    "threads": scale_rows.threads,
    "blas": scale_rows.blas,
    "horizon": scale_rows.horizon,
    "particles": peer_rows.particles,
    "spot-frailty": peer_rows.spot_frailty,
    "credit": credit_rows.credit,
    "baseline": baseline_rows.baseline,
}


def parse() -> argparse.Namespace:
    """The command line's arguments, with `only` as a list of known rows."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--only", default=",".join(ROWS), metavar="ROW,...", help=f"any of {', '.join(ROWS)}")
    add("--banks", type=Path, metavar="FILE", help="the bank panel, for the rows on real data")
    add("--baseline", type=Path, metavar="DIR", help="a checkout of another version, to compare")
    add("--glmmtmb", action="store_true", help="also run R's glmmTMB, which is slow on the banks")
    add("--small", action="store_true", help="tiny simulated panels, to try the command")
    add("--out", type=Path, default=Path("state/benchmark.json"), help="saved after every line")
    arguments = parser.parse_args()
    arguments.only = list(dict.fromkeys(arguments.only.split(",")))
    if unknown := [name for name in arguments.only if name not in ROWS]:
        parser.error(f"there is no row {unknown[0]!r}; choose from {', '.join(ROWS)}")
    if arguments.banks and not arguments.banks.is_file():
        parser.error(f"{arguments.banks} is not a file")
    return arguments


def main() -> int:
    arguments, failed = parse(), False
    sizes = SMALL if arguments.small else FULL
    table = Table(arguments.out, describe(), judged=not arguments.small)
    with tempfile.TemporaryDirectory(prefix="fwdint-benchmark-") as folder:
        session = Session(
            Path(folder), sizes, arguments.banks, arguments.glmmtmb, arguments.baseline
        )
        for name in arguments.only:
            try:
                for line in ROWS[name](session):
                    table.add(name, line)
            except Exception as error:  # The other rows are too costly to lose.
                traceback.print_exc()
                reason = (str(error).strip() or repr(error)).splitlines()[-1]
                table.add(name, Line(name, gap=f"failed: {reason}"))
                failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
