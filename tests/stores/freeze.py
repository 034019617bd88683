"""Write the frozen stores that the current format still lacks. Those that exist are left alone."""

import json
from pathlib import Path

import fwdint
from fwdint.store import FORMAT_VERSION

FOLDER = Path(__file__).parent / f"format-{FORMAT_VERSION}"
WORLD = {"covariates": 1, "frailty": 0.5, "default_rate": 0.6, "other_exit_rate": 0.5}


def main():
    frame = fwdint.simulate(400, 26, **WORLD).frame
    frame["firm"] = frame["firm"].str.replace("F00", "Société ")
    panel = fwdint.read_panel(frame, until="2001-12")
    smc = fwdint.ForwardModel("pc-f", 3, condition_on="rate", particles=100, filter_particles=128)
    fits = {"smc": smc.fit(panel), "stepwise": fwdint.ForwardModel("dsw-free", 3).fit(panel)}
    own = fits["smc"]
    fits["given"] = smc.given(panel, own.curves(), own.curves("other"), persistence=0.5)
    fits["spot"] = fwdint.SpotModel("spot-frailty", 3).fit(panel)
    FOLDER.mkdir(exist_ok=True)
    frame[frame["date"] >= "2002-01"].to_csv(FOLDER / "next_month.csv", index=False)
    record = FOLDER / "expected.json"
    expected = json.loads(record.read_text()) if record.exists() else {}
    for kind, first in fits.items():
        if kind in expected:
            continue
        first.save(FOLDER / kind)
        fit = first.update(frame, until="2002-01")
        fit.save(FOLDER / kind)
        expected[kind] = {
            "summary": fit.panel.summary(),
            "curves": (fit.coefficients() if kind == "spot" else fit.curves()).to_numpy().tolist(),
            "log_likelihood": fit.log_likelihood,
            "pds": dict(fit.predict(3)[["firm", "pd"]].head(5).to_numpy().tolist()),
        }
    record.write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
