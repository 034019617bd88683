"""`Fit.summary`, as text and as HTML."""

import fwdint


def test_the_summary_has_the_counts_and_the_intervals(smc):
    summary = smc.summary(0.8)
    row = smc.intervals(0.8).query("intensity == 'other' and term == 'x2' and step == 2").iloc[0]
    cell = "{estimate:.4g} [{lower:.4g}, {upper:.4g}]".format(**row)
    assert str(summary) == repr(summary) and str(summary).endswith(cell)
    for shown in (str(summary), summary._repr_html_()):
        assert f"{smc.info()['defaults']} defaults" in shown and cell in shown
        assert "80% self-normalized" in shown and "step 1" in shown


def test_given_coefficients_have_no_bounds(given):
    table = given.summary().tables["Default intensity, as given"]
    assert table.iloc[1].tolist() == ["x1", "-0.8", "-0.7", "-0.6"]


def test_a_poor_sampler_is_shown_once_and_not_raised(smc, monkeypatch):
    monkeypatch.setattr(smc, "_problems", ["Too few particles."])
    assert smc.summary().warnings == ["Too few particles."]
    assert "Warning: Too few particles." in str(smc.summary())


def test_a_spot_fit_recalls_its_boundary(panel, monkeypatch):
    fit = fwdint.SpotModel("spot", covariates=["x1"]).fit(panel)
    monkeypatch.setitem(fit._estimates["default"].diagnostics, "boundary", ["variance"])
    assert "variance is estimated at its boundary" in fit.summary().warnings[0]


def test_names_stay_text(frame):
    name = "<b>[red]$x$\x1b[2J"
    model = fwdint.SpotModel("spot", covariates=[name])
    fit = model.given(frame.rename(columns={"x1": name}), {"intercept": -2, name: 1})
    assert "<b>[red]$x$\\x1b[2J" in str(fit.summary())
    assert "&lt;b&gt;[red]$x$" in fit._repr_html_() and "<b>" not in fit._repr_html_()
