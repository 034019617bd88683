"""The rows that run fwdint beside other software. Each side is timed with its data in memory."""

import json
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.machine import version
from benchmarks.process import Run, WorkError, run, run_job
from benchmarks.session import Session
from benchmarks.table import Line, figure

REFERENCE = Path(__file__).parents[2] / "tests" / "reference" / "real_values.json"
BANK_ROWS = 795_610
NO_BANKS = "give the bank panel with --banks"
# glum's default stops a fifth of a standard error short on the banks. This reaches the maximum.
CONVERGED = {"gradient_tol": 1e-7}


def spot(session: Session) -> Iterator[Line]:
    """Time the `spot` fit against glum and statsmodels."""
    peers = [
        ("glum", "glum", CONVERGED, 3),
        ("glum", "glum at its default tolerance", {}, None),
        ("statsmodels", "statsmodels", {}, None),
    ]
    yield from _regressions(session, "spot", 1, session.sizes.repeats, peers)


def dsw_free(session: Session) -> Iterator[Line]:
    """Time the `dsw-free` fit against one glum regression for each step."""
    peers = [
        ("glum", "glum step by step", CONVERGED, 10),
        ("glum", "glum started from the step before", CONVERGED | {"warm_start": True}, None),
    ]
    yield from _regressions(session, "dsw-free", session.sizes.horizon, 1, peers)


def spot_frailty(session: Session) -> Iterator[Line]:
    """Time the `spot-frailty` fit against glmmTMB, or check it against glmmTMB's stored fit."""
    work, file = "`spot-frailty` against glmmTMB", session.banks()
    if file is None:
        yield Line(work, _faster(100), gap=NO_BANKS)
        return
    ours = run_job("newton.fit", file=file, model="spot-frailty", horizon=1, repeats=1)
    if gap := _glmmtmb_gap(session):
        line = _alone(work, 100, ours, gap)
        if ours.result["rows"] == BANK_ROWS:
            stored = json.loads(REFERENCE.read_text())["banks_ar1_frailty"]["glmmTMB"]["estimate"]
            distance = _distance(ours, [[stored[term] for term in ours.result["terms"]]])
            line = replace(line, notes=f"within {distance:.1e} standard errors of its stored fit")
        yield line
        return
    rows, answer = session.folder / "rows.csv", session.folder / "glmmtmb.txt"
    run_job("regressions.write_rows", file=file, to=rows)
    peer = run(["Rscript", Path(__file__).parent / "jobs" / "glmmtmb.R", rows, answer])
    release, *numbers = answer.read_text().split()
    seconds, converged, *estimates = map(float, numbers)
    result = {"seconds": seconds, "estimates": [estimates], "converged": bool(converged)}
    yield _compared(f"{work} {release}", 100, ours, replace(peer, result=result))


def particles(session: Session) -> Iterator[Line]:
    """Time a small `dsw` fit against the `particles` library, at equal Monte Carlo error.

    Monte Carlo variance falls as 1 / particles, so the time to a given error is proportional to
    seconds times variance. The ratio is that of these products.
    """
    work, contest = "A small `dsw` fit against `particles` on NumPy", session.sizes.contest
    if not version("particles"):
        yield Line(work, _faster(100), gap="pip install --no-deps particles")
        return
    runs = [run_job("samplers.repeat", engine=name, **contest) for name in ("fwdint", "particles")]
    ours, peer = (one.result for one in runs)
    # The posterior's variance, from the library's particles, puts all coefficients on one scale.
    scales = peer["posterior_variance"]

    def mean_square(squares: list[float]) -> float:
        return fmean(square / scale for square, scale in zip(squares, scales, strict=True))

    our_noise, peer_noise = mean_square(ours["variance"]), mean_square(peer["variance"])
    apart = mean_square([(a - b) ** 2 for a, b in zip(ours["mean"], peer["mean"], strict=True)])
    gain = peer["seconds"] * peer_noise / (ours["seconds"] * our_noise)
    expected = (our_noise + peer_noise) / contest["seeds"]
    yield Line(
        work,
        _faster(100) + " at equal error",
        (ours["seconds"], peer["seconds"]),
        f"{figure(gain)}x",
        gain >= 100,
        tuple(one.megabytes for one in runs),
        f"{ours['panel']}; Monte Carlo errors of {our_noise**0.5:.3f} / {peer_noise**0.5:.3f} "
        f"posterior sd over {contest['seeds']} seeds, with {ours['particles']:,} / "
        f"{peer['particles']:,} particles; the ratio is that of seconds times squared error; the "
        f"means differ by {apart**0.5:.3f} sd, where chance gives {expected**0.5:.3f}; "
        f"{ours['warned']} / {peer['warned']} fits warned; the library is timed on one seed and "
        "one thread; only fwdint's has recursive estimates",
        details={"fwdint": ours, "particles": peer},
    )


def _regressions(
    session: Session,
    model: str,
    horizon: int,
    repeats: int,
    peers: list[tuple[str, str, dict[str, Any], int | None]],
) -> Iterator[Line]:
    """One line for each peer that fits the same regressions.

    `peers` holds each one's package, title and options, and the gain to reach if any.
    """
    if (file := session.banks()) is None:
        yield Line(f"`{model}` against {peers[0][1]}", _faster(peers[0][3]), gap=NO_BANKS)
        return
    data = {"file": file, "horizon": horizon}
    ours = run_job("newton.fit", model=model, repeats=session.sizes.repeats, **data)
    for package, title, options, least in peers:
        work = f"`{model}` against {title}"
        if not version(package):
            yield _alone(work, least, ours, f"{package} is not installed")
            continue
        times = repeats if package == "glum" else 1
        peer = run_job("regressions.fit", package=package, options=options, repeats=times, **data)
        yield _compared(work, least, ours, peer)


def _compared(work: str, least: int | None, ours: Run, peer: Run) -> Line:
    seconds = ours.result["seconds"], peer.result["seconds"]
    gain, distance = seconds[1] / seconds[0], _distance(ours, peer.result["estimates"])
    notes = f"{ours.result['rows']:,} rows; coefficients within {distance:.1e} standard errors"
    return Line(
        work,
        _faster(least),
        seconds,
        f"{figure(gain)}x",
        gain >= least if least else None,
        (ours.megabytes, peer.megabytes),
        notes + ("" if peer.result["converged"] else "; **the peer did not converge**"),
        details={"fwdint": ours.result, "peer": peer.result},
    )


def _alone(work: str, least: int | None, ours: Run, gap: str) -> Line:
    seconds, megabytes = (ours.result["seconds"],), (ours.megabytes,)
    return Line(work, _faster(least), seconds, megabytes=megabytes, gap=gap)


def _distance(ours: Run, estimates: list[list[float]]) -> float:
    """The largest gap to a peer's `estimates`, in fwdint's standard errors. NaN if any is."""
    steps = zip(ours.result["estimates"], estimates, ours.result["errors"], strict=True)
    sizes = [abs(a - b) / error for step in steps for a, b, error in zip(*step, strict=True)]
    return max(sizes, key=lambda size: (size != size, size))


def _faster(least: int | None) -> str:
    return f"{least}x faster" if least else ""


def _glmmtmb_gap(session: Session) -> str:
    """Why glmmTMB cannot be run, or an empty string if it can."""
    if not session.glmmtmb:
        return "glmmTMB runs only with --glmmtmb"
    if not shutil.which("Rscript"):
        return "R is not installed"
    try:
        run(["Rscript", "-e", "library(glmmTMB)"])
    except WorkError:
        return "glmmTMB is not installed"
    return ""
