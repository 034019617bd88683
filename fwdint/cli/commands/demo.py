"""The main job from end to end, on a simulated panel."""

import tempfile
from pathlib import Path
from typing import Annotated

from typer import Option

import fwdint
from fwdint.cli import options
from fwdint.cli.output import notice, write_table, write_text


def demo(
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the store, the tables and the report here.")
    ] = None,
    seed: options.Seed = 0,
) -> None:
    """Simulate a panel, fit pc-f, update it by a month, print results and write a report.

    Without --out, only the report is kept, in a new temporary folder.
    """
    from fwdint.store import check_writable

    with tempfile.TemporaryDirectory() as scratch:
        folder = out or Path(scratch)
        store = folder / "demo.zarr"
        check_writable(store, overwrite=True)
        simulation = fwdint.simulate(
            2000, 60, constant_covariates=True, frailty=0.3, default_rate=0.15, seed=seed
        )
        panel = simulation.panel()
        notice(f"Simulated {repr(panel).strip('<>')}. The first run also compiles the kernels.")
        model = fwdint.ForwardModel("pc-f", horizon=12, condition_on="rate", particles=500)
        first = model.fit(panel.until(panel.label(panel.as_of - 1)), seed=seed, progress=True)
        first.save(store, overwrite=True)

        fit = fwdint.load(store).update(simulation.frame, progress=True)
        fit.save(store)
        assert fit.changes is not None
        notice(fit.changes.describe())

        intervals, pds = fit.intervals(0.9), fit.predict([1, 6, 12], level=0.9, seed=seed)
        shown = intervals[(intervals["intensity"] == "default") & intervals["step"].isin([1, 11])]
        truth = shown["term"].map(simulation.truth.forward_curves()["default"])
        write_text("\nDefault intensity: 90% self-normalized intervals, beside the simulated truth")
        write_table(shown.drop(columns=["intensity", "method"]).assign(truth=truth))
        write_text("\nCumulative probabilities of the first firms, with 90% intervals for the PD")
        write_table(pds.head(9))
        if out is not None:
            tables = {"panel": simulation.frame, "intervals": intervals, "pds": pds}
            for name, table in tables.items():
                write_table(table, out=out / f"demo_{name}.csv")
            notice(f"\nThe store and the whole tables are in {out}.")
        page = (out or Path(tempfile.mkdtemp(prefix="fwdint-demo-"))) / "demo_report.html"
        title = f"Model report: {fit.name} on simulated data"
        fwdint.write_report(fit, page, title=title, seed=seed, store=store)
        notice(f"\nThe report is in {page}. Open it in a browser.")
