"""Draw the README's figure, docs/overview.png, from a dsw fit to a simulated panel."""

from pathlib import Path

from matplotlib import pyplot
from matplotlib.ticker import MultipleLocator, PercentFormatter

import fwdint

HORIZON = 36


def main() -> None:
    simulation = fwdint.simulate(6000, 180, frailty=0, macro_effect=0, default_rate=0.04)
    panel = simulation.panel().select(["x1", "x2"])
    fit = fwdint.ForwardModel("dsw", HORIZON, particles=500).fit(panel)
    pds = fit.predict(range(1, HORIZON + 1), level=0.9)
    ranked = pds[pds["horizon"] == HORIZON].sort_values("pd")["firm"]

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.3), layout="constrained")
    for share, colour in ((0.9, "#d55e00"), (0.5, "#0072b2"), (0.1, "#009e73")):
        firm = pds[pds["firm"] == ranked.iloc[int(share * len(ranked))]]
        left.plot(firm["horizon"], firm["pd"], color=colour, label=f"{share:.0%} quantile of risk")
        left.fill_between(
            firm["horizon"],
            firm["pd_lower"],
            firm["pd_upper"],
            color=colour,
            alpha=0.2,
            linewidth=0,
        )
    left.set(title="Three firms", xlabel="Months ahead", ylabel="Cumulative default probability")
    left.yaxis.set_major_locator(MultipleLocator(0.05))
    left.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    left.legend(frameon=False, loc="upper left")

    fwdint.plot_coefficients(fit, "x2", ax=right)
    right.set_title("A covariate's effect on default")
    figure.savefig(Path(__file__).parents[1] / "docs" / "overview.png", dpi=100)


if __name__ == "__main__":
    main()
