"""The main job from end to end, on a simulated panel."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import fwdint
from fwdint.cli import options
from fwdint.cli.output import notice, write_table, write_text

if TYPE_CHECKING:
    import pandas as pd

    from fwdint.data.simulation import Simulation, Truth

_TEST_MONTHS = 36


def demo(
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the store, the tables and the report here.")
    ] = None,
    seed: options.Seed = 0,
) -> None:
    """On a simulated portfolio, show an update, intervals and spot against forward, and report.

    Without --out, only the report is kept, in a new temporary folder.
    """
    from fwdint.store import check_writable

    with tempfile.TemporaryDirectory() as scratch:
        folder = out or Path(scratch)
        store = folder / "demo.zarr"
        check_writable(store, overwrite=True)
        simulation = _portfolio(seed)
        panel = simulation.panel()
        notice(f"Simulated {repr(panel).strip('<>')}. The first run also compiles the kernels.")
        test_from = panel.label(panel.as_of - _TEST_MONTHS)
        model = fwdint.ForwardModel("pc-f", horizon=12, particles=500)
        known = panel.until(panel.label(panel.as_of - 1))
        first = model.fit(known, calibrate_until=test_from, seed=seed, progress=True)
        first.save(store, overwrite=True)

        fit = fwdint.load(store).update(simulation.frame, progress=True)
        fit.save(store)
        assert fit.changes is not None
        write_text(f"\n1. The monthly update, from the saved fit\n{fit.changes.describe()}")
        move = fit.movement()["half_widths"].abs().max()
        write_text(f"The largest move of a curve is {move:.2f} half-widths of its 90% interval.")

        intervals, pds = fit.intervals(0.9), fit.predict([1, 6, 12], level=0.9, seed=seed)
        write_text(
            "\n2. Next month's log default intensity: 90% intervals, and the simulated truth"
        )
        write_table(_beside_truth(intervals, simulation.truth))
        write_text("\nCumulative probabilities of the first firms, with 90% intervals for the PD")
        write_table(pds.head(9))

        test = fwdint.backtest(
            fit.panel,
            [fit, "spot-frailty"],
            test_from=test_from,
            horizons=[1, 12],
            refit_every=12,
            paths=32,
            seed=seed,
            progress=True,
        )
        accuracy = test.accuracy()
        write_text(f"\n3. Spot against forward, out of sample from {test_from}")
        write_table(accuracy[accuracy["sample"] == "out"].drop(columns="sample"))
        write_text("\n".join(test.verdicts()))

        if out is not None:
            tables = {"panel": simulation.frame, "intervals": intervals, "pds": pds}
            for name, table in (tables | {"accuracy": accuracy}).items():
                write_table(table, out=out / f"demo_{name}.csv")
            notice(f"\nThe store and the whole tables are in {out}.")
        page = (out or Path(tempfile.mkdtemp(prefix="fwdint-demo-"))) / "demo_report.html"
        title = f"Model report: {fit.name} on simulated data"
        fwdint.write_report(fit, page, title=title, seed=seed, store=store)
        notice(f"\nThe report is in {page}. Open it in a browser.")


def _portfolio(seed: int) -> "Simulation":
    """Twelve years of some 2,700 borrowers at a time, with speculative-grade default rates.

    That is about 1,000 defaults, or seven a month. A month's count then measures the log intensity
    to within 0.4, less than the frailty's standard deviation of 0.47, and the history is over
    twenty times the frailty's memory. So both its loading and its persistence are identified.
    Covariates move, and separate the firms about as well as real ones do.
    """
    return fwdint.simulate(
        6000, 144, default_rate=0.03, default_spread=2, frailty=0.25, persistence=0.85, seed=seed
    )


def _beside_truth(intervals: "pd.DataFrame", truth: "Truth") -> "pd.DataFrame":
    """The default intensity at step 0, the only step whose truth is known if covariates move."""
    shown = intervals[(intervals["intensity"] == "default") & (intervals["step"] == 0)]
    values = truth.default | {"frailty": truth.frailty}
    shown = shown[shown["term"].isin(values)].drop(columns=["intensity", "method"])
    return shown.assign(truth=shown["term"].map(values))
