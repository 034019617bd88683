"""Write the frozen stores of the current format. Run it once, when a format is introduced."""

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
    FOLDER.mkdir()
    frame[frame["date"] >= "2002-01"].to_csv(FOLDER / "next_month.csv", index=False)
    expected = {}
    for kind, first in fits.items():
        first.save(FOLDER / kind)
        fit = first.update(frame, until="2002-01")
        fit.save(FOLDER / kind)
        expected[kind] = {
            "summary": fit.panel.summary(),
            "curves": fit.curves().to_numpy().tolist(),
            "log_likelihood": fit.log_likelihood,
            "pds": dict(fit.predict(3)[["firm", "pd"]].head(5).to_numpy().tolist()),
        }
    (FOLDER / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
