"""The rows that run the same commands with another version of fwdint, given by --baseline.

E differs between processors by more than fits do, so these ratios carry over better.
"""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.peer_rows import NO_BANKS
from benchmarks.process import Run, WorkError, run_fwdint, run_job, typical
from benchmarks.session import Session
from benchmarks.table import Line, compilation_note, figure

# The baseline's updates can take minutes each, and hardly vary.
BASELINE_UPDATES = 3


def baseline(session: Session) -> Iterator[Line]:
    """Time the fits and the update at paper scale, and `pc-f` on the banks, in both versions."""
    if session.baseline is None:
        yield Line("Against another version", gap="give its source folder with --baseline")
        return
    environment, sizes = _environment(session.baseline), session.sizes
    unit, folder = session.unit().result["seconds"], session.panel()

    def fit(source: Path, model: str, store: str, variables: dict[str, str] | None) -> Run:
        run_job("stores.compile_kernels", variables, model=model)
        choices = ["--model", model, "--horizon", sizes.horizon, *sizes.flags, "--quiet"]
        target = session.folder / store
        return run_fwdint("fit", source, *choices, "--store", target, environment=variables)

    for model, file in (("dsw", "whole"), ("pc-f", "early")):
        theirs = fit(folder / f"{file}.parquet", model, f"baseline-{model}", environment)
        yield _against(f"`{model}` fit", session.fit(model, file=file), theirs, unit)

    store, months = session.folder / "baseline-pc-f", sorted(folder.glob("month-*.parquet"))
    updates = [
        run_fwdint("update", store, month, "--quiet", environment=environment)
        for month in months[:BASELINE_UPDATES]
    ]
    yield _against("`pc-f` update", typical(session.updates()), typical(updates), unit)

    work, banks = "`pc-f` fit on the banks", session.banks()
    if banks is None:
        yield Line(work, gap=NO_BANKS)
        return
    ours, theirs = fit(banks, "pc-f", "banks", None), fit(banks, "pc-f", "before", environment)
    line = _against(work, ours, theirs, unit)
    yield replace(line, target="3x faster", met=theirs.seconds >= 3 * ours.seconds)


def _environment(source: Path) -> dict[str, str]:
    """The variables under which a process imports fwdint from the folder `source`."""
    paths = os.pathsep.join([str(source.resolve()), str(Path(__file__).parents[1])])
    environment = {"PYTHONPATH": paths, "PYTHONSAFEPATH": "1"}
    found = run_job("stores.package_folder", environment).result
    if Path(found) != source.resolve() / "fwdint":
        raise WorkError(f"{source} does not hold the package: fwdint came from {found}")
    return environment


def _against(work: str, ours: Run, theirs: Run, unit: float) -> Line:
    return Line(
        f"{work} against the baseline's",
        seconds=(ours.seconds, theirs.seconds),
        ratio=f"{figure(theirs.seconds / ours.seconds)}x",
        megabytes=(ours.megabytes, theirs.megabytes),
        notes=f"the baseline takes {figure(theirs.seconds / unit)} E"
        + compilation_note(ours.compiled + theirs.compiled),
    )
