"""The rows on the simulated paper-scale panel. Fits and updates are timed as whole commands."""

import os
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

from benchmarks.machine import cores
from benchmarks.process import Run, WorkError, run_fwdint, run_job, typical
from benchmarks.session import Session
from benchmarks.table import Line, compilation_note, figure

# Two runs of the same work differ by about this much on a quiet machine.
NOISE = 1.1


def likelihood(session: Session) -> Iterator[Line]:
    """Time one NumPy likelihood, which is the unit E, and fwdint's against it."""
    plain, compiled = session.unit(), session.likelihood("likelihoods.compiled")
    unit, values = plain.result["seconds"], plain.result["values"]
    yield Line(
        "E: one `dsw` default likelihood in float64 NumPy",
        seconds=(unit,),
        megabytes=(plain.megabytes,),
        notes=plain.result["panel"],
    )
    error = max(abs(a - b) for a, b in zip(compiled.result["values"], values, strict=True))
    seconds, alone = compiled.result["seconds"], compiled.result["alone"]
    yield Line(
        f"One exact `dsw` likelihood, in a batch of {compiled.result['batch']}",
        "1/25 E",
        (seconds, unit),
        f"1/{figure(unit / seconds)} E",
        seconds <= unit / 25,
        (compiled.megabytes, plain.megabytes),
        f"within {error:.1e} of NumPy's {values[0]:,.0f}; a call for one particle takes "
        f"{figure(alone)} s, or 1/{figure(unit / alone)} E",
    )


def dsw(session: Session) -> Iterator[Line]:
    """Time a whole `dsw` fit."""
    yield _in_units(session, "Whole `dsw` fit", session.fit("dsw"), 300)


def pc_f(session: Session) -> Iterator[Line]:
    """Time the `pc-f` fit that the updates start from, scaled to the whole panel."""
    periods, short = session.sizes.panel["periods"] - 1, session.sizes.updates
    work = f"Whole `pc-f` fit to {short} months before the end"
    line = _in_units(session, work, _early_fit(session), 700, periods / (periods - short))
    yield replace(line, notes=f"ratio scaled by {periods}/{periods - short}; {line.notes}")


def pc_m(session: Session) -> Iterator[Line]:
    """Time a whole `pc-m` fit."""
    yield _in_units(session, "Whole `pc-m` fit", session.fit("pc-m"), 2400)


def horizon(session: Session) -> Iterator[Line]:
    """Time a whole `dsw` fit at the long horizon."""
    steps = session.sizes.long_horizon
    yield _in_units(session, f"Whole `dsw` fit, H = {steps}", session.fit("dsw", horizon=steps))


def memory(session: Session) -> Iterator[Line]:
    """Report the peak memory of the `pc-f` fit."""
    peak = _early_fit(session).megabytes
    ratio = f"{peak / 1000:.2f} GB"
    yield Line("Peak memory of the `pc-f` fit", "2 GB", (), ratio, peak <= 2000, (peak,))


def update(session: Session) -> Iterator[Line]:
    """Time the monthly updates of `pc-f` against the whole fit."""
    fit, runs = _early_fit(session), session.updates()
    after = runs[-1].result
    if (months := after["as_of"] - fit.result["as_of"]) != len(runs):
        raise WorkError(f"{len(runs)} updates moved the as-of date by {months} months")
    times, unit = [run.seconds for run in runs], session.unit().result["seconds"]
    warned = sum("warning" in run.messages.lower() for run in runs)
    usual = typical(runs)
    yield Line(
        f"One monthly `update` of `pc-f`, median of {len(runs)}",
        "25 E",
        (usual.seconds, fit.seconds),
        f"{figure(usual.seconds / unit)} E, or 1/{figure(fit.seconds / usual.seconds)} of the fit",
        usual.seconds <= 25 * unit,
        (usual.megabytes, fit.megabytes),
        f"from {figure(min(times))} to {figure(max(times))} s; {warned} warned; after the last, "
        f"{_diagnostics(usual)}",
        details={"runs": [asdict(run) for run in runs], "after": after},
    )


def universe(session: Session) -> Iterator[Line]:
    """Fit `dsw` to a universe of firms at the long horizon, and update it by a month."""
    sizes = session.sizes
    folder = session.panel(**sizes.universe)
    store, month = session.folder / "universe", min(folder.glob("month-*.parquet"))
    choices = ["--model", "dsw", "--horizon", sizes.long_horizon, "--store", store, *sizes.flags]
    fit = run_fwdint("fit", folder / "early.parquet", *choices)
    later = run_fwdint("update", store, month, "--quiet")
    peak, work = max(fit.megabytes, later.megabytes), f"`dsw` on {sizes.universe['firms']:,} firms"
    said = " ".join(
        line for line in fit.messages.splitlines() if line.startswith(("Panel", "Warn"))
    )
    ratio, details = f"{peak / 1000:.1f} GB", {"runs": [asdict(fit), asdict(later)]}
    yield Line(work, "10 GB", (fit.seconds,), ratio, peak <= 10_000, (fit.megabytes,), said)
    share = fit.seconds / later.seconds
    yield Line(
        "Its update",
        "1/25 of the fit",
        (later.seconds, fit.seconds),
        f"1/{figure(share)}",
        share >= 25,
        (later.megabytes,),
        details=details,
    )


def cluster(session: Session) -> Iterator[Line]:
    """Run a `dsw` fit, and a `pc-f` update with exact weights, on two workers and without."""
    store, sizes = session.folder / "cluster-fit", session.sizes
    choices = ["--model", "dsw", "--horizon", sizes.horizon, "--store", store, *sizes.flags]
    whole = session.panel() / "whole.parquet"
    yield _on_cluster("`dsw` fit", ["fit", whole, *choices], store, session.fit("dsw"))

    (here, files), (store, _) = (session.to_update(name) for name in ("exact", "cluster-exact"))
    local = run_fwdint("update", here, files[0], "--exact", "--quiet")
    local = replace(local, result=run_job("stores.inspect", store=here).result)
    yield _on_cluster("`update --exact`", ["update", store, files[0], "--exact"], store, local)


def _on_cluster(work: str, arguments: list[object], store: Path, local: Run) -> Line:
    """The line of a command that writes `store` with a cluster, against the `local` run of it."""
    answer = run_job("cluster.command", arguments=list(map(str, arguments))).result
    remote = replace(Run(**answer["run"]), result=run_job("stores.inspect", store=store).result)
    peaks, idle = (" and ".join(map(figure, answer[key])) for key in ("peaks", "idle"))
    return Line(
        f"{work} on two worker processes against none",
        seconds=(remote.seconds, local.seconds),
        ratio=f"{figure(remote.seconds / local.seconds)}x time",
        megabytes=(remote.megabytes, local.megabytes),
        notes=f"workers' peaks {peaks} MB, from {idle} idle; {_agreement(remote, local)}",
        details=answer,
    )


def firms(session: Session) -> Iterator[Line]:
    """Compare time and memory with those for a tenth of the firms."""
    count = session.sizes.panel["firms"]
    many, few = session.fit("dsw"), session.fit("dsw", firms=count // 10)
    time, size = many.seconds / few.seconds, many.megabytes / few.megabytes
    work = f"`dsw` on {count:,} firms against {count // 10:,}"
    ratio = f"{figure(time)}x time, {figure(size)}x memory"
    notes = f"with fewer firms, {_diagnostics(few)}"
    yield _pair(work, "10x time and memory", many, few, ratio, max(time, size) <= 10, notes)


def threads(session: Session) -> Iterator[Line]:
    """Time a `dsw` fit on two threads against one."""
    work, target = "`dsw` on two threads against one", "1.7x faster"
    if cores() < 2:
        yield Line(work, target, gap="this machine has one core")
        return
    is_usual = int(os.environ.get("NUMBA_NUM_THREADS", cores())) == 2
    two = session.fit("dsw") if is_usual else session.fit("dsw", NUMBA_NUM_THREADS="2")
    one = session.fit("dsw", NUMBA_NUM_THREADS="1")
    gain = one.seconds / two.seconds
    yield _pair(work, target, two, one, f"{figure(gain)}x", gain >= 1.7, _agreement(two, one))


def blas(session: Session) -> Iterator[Line]:
    """Time a `dsw` fit with BLAS's threads left alone against held to one.

    It uses the smaller panel, where matrix algebra has its largest share of the time.
    """
    count = session.sizes.panel["firms"] // 10
    free = session.fit("dsw", firms=count)
    held = session.fit(
        "dsw", firms=count, OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", OMP_NUM_THREADS="1"
    )
    time, cpu = free.seconds / held.seconds, free.cpu_seconds / held.cpu_seconds
    work = f"`dsw` on {count:,} firms, BLAS's threads left alone against held to one"
    ratio, met = f"{figure(time)}x time, {figure(cpu)}x CPU", max(time, cpu) <= NOISE
    yield _pair(work, f"{NOISE}x", free, held, ratio, met, _agreement(free, held))


def _early_fit(session: Session) -> Run:
    return session.fit("pc-f", file="early")


def _in_units(
    session: Session, work: str, fit: Run, most: int | None = None, scale: float = 1.0
) -> Line:
    """The line of a fit timed in units of E, whose target is at `most` that many."""
    units = scale * fit.seconds / session.unit().result["seconds"]
    return Line(
        work,
        f"{most:,} E" if most else "",
        (fit.seconds,),
        f"{figure(units)} E",
        units <= most if most else None,
        (fit.megabytes,),
        _diagnostics(fit),
        details=asdict(fit) | {"unit": session.unit().result["seconds"]},
    )


def _pair(
    work: str, target: str, first: Run, second: Run, ratio: str, met: bool, notes: str
) -> Line:
    seconds, megabytes = (first.seconds, second.seconds), (first.megabytes, second.megabytes)
    details = {"runs": [asdict(first), asdict(second)]}
    return Line(work, target, seconds, ratio, met, megabytes, notes, details=details)


def _diagnostics(fit: Run) -> str:
    """A fit's diagnostics and warnings, in words."""
    result = fit.result
    notes = [
        f"exact correction {result['exact_correction']:.2g}",
        f"{result['effective_particles']:,.0f} effective particles",
        f"warnings: {' '.join(result['warnings'])}" if result["warnings"] else "no warning",
    ]
    if result["likelihood_error"] is not None:
        notes.append(f"log likelihood within {result['likelihood_error']:.1e} of NumPy's")
    return ", ".join(notes) + compilation_note(fit.compiled)


def _agreement(first: Run, second: Run) -> str:
    same = first.result["digest"] == second.result["digest"]
    words = "identical estimates" if same else "**the estimates differ**"
    return words + compilation_note(first.compiled + second.compiled)
