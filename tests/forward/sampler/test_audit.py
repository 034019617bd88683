"""The audit's bound, against what exact weights really do."""

import numpy as np
import pytest

import fwdint
from fwdint.forward.likelihood import approximate
from fwdint.forward.likelihood.approximate import ApproximateLikelihood
from fwdint.forward.likelihood.exact import Likelihood
from fwdint.forward.sampler import audit as module
from fwdint.forward.sampler import mode
from fwdint.forward.sampler.audit import EXTREME, LARGEST_MOVE, SAMPLED, audit
from fwdint.smc.cloud import Cloud, normalize

COUNT = 2000


def audited(errors, scores, sd_ratio=0.2):
    sampled = Cloud(scores, np.zeros(COUNT), errors).spread_evenly(SAMPLED)
    return audit(lambda chosen: errors[chosen], sampled, np.array([scores**2, -scores]), sd_ratio)


def test_the_bound_holds_where_the_error_lines_up_with_the_coefficient():
    """That is the worst case: weights exp(s z) move the mean of z by s."""
    rng, exceeded = np.random.default_rng(0), 0
    for _ in range(300):
        scores = rng.standard_normal(COUNT)
        moved = normalize(0.2 * scores) @ scores - scores.mean()
        exceeded += moved > audited(0.2 * scores, scores, sd_ratio=1).bound
    assert exceeded <= 3 + 4 * np.sqrt(3)  # 1% of 300, and four binomial standard errors


def test_a_heavy_tail_that_the_sample_misses_fails_the_audit():
    scores = np.random.default_rng(0).standard_normal(COUNT)
    errors = 0.01 * scores
    assert audited(errors, scores).passed
    errors[scores.argmax()] = 8
    result = audited(errors, scores)
    assert result.sd < 0.02
    assert not result.passed


def test_a_likelihood_that_is_not_a_number_fails_the_audit():
    assert not audited(np.full(COUNT, np.nan), np.arange(COUNT)).passed


@pytest.fixture(scope="module")
def frame():
    world = {"frailty": 0, "macro_effect": 0, "default_rate": 0.3, "other_exit_rate": 0}
    return fwdint.simulate(1500, 60, covariates=1, constant_covariates=True, **world).frame


@pytest.fixture(scope="module")
def start(frame):
    model = fwdint.ForwardModel("dsw", 6, covariates="x1", particles=1000)
    return model.fit(fwdint.read_panel(frame, until="2002-12"))


def weighting(fit):
    return fit.info()["weighting"]["default"]


def gap(first, second):
    """The largest difference between two fits' coefficients, in the second's half-widths."""
    table = second.intervals()
    half_width = table["upper"] - table["estimate"]
    return ((first.intervals()["estimate"] - table["estimate"]).abs() / half_width).max()


def test_errors_do_not_pile_up_over_24_audited_updates(start, frame):
    assert weighting(start) == {"method": "exact", "bound": None}
    quick = exact = start
    for month in range(24):
        until = f"{2003 + month // 12}-{month % 12 + 1:02d}"
        quick, exact = (
            quick.update(frame, until=until),
            exact.update(frame, until=until, exact=True),
        )
        assert (weighting(quick)["method"], weighting(exact)["method"]) == ("audited", "exact")
        assert weighting(quick)["bound"] < LARGEST_MOVE
    assert gap(quick, exact) < 0.1


def test_an_audited_update_sums_over_firms_for_few_particles(start, frame, monkeypatch, tmp_path):
    sizes, by_origin = [], Likelihood.by_origin

    def counted(self, curves, *scalars):
        sizes.append(len(curves))
        return by_origin(self, curves, *scalars)

    monkeypatch.setattr(Likelihood, "by_origin", counted)
    start.update(frame, until="2003-01").save(tmp_path / "store")
    assert max(sizes) == SAMPLED + 2 * EXTREME
    # The weights can be had later, with no new data.
    weighted = fwdint.load(tmp_path / "store").update(exact=True)
    assert (weighting(weighted)["method"], max(sizes)) == ("exact", 1000)


def test_a_biased_approximation_fails_the_audit_and_is_corrected(start, frame, monkeypatch):
    sound, call = start.update(frame, until="2003-01", exact=True), ApproximateLikelihood.__call__
    likelihoods = start._likelihoods("default")
    intercepts = likelihoods.parameters.curves(start._states["default"].particles.thin(500))[
        :, 0, 0
    ]

    def biased(self, curves, *scalars):
        """It pulls the intercept up by one posterior standard deviation."""
        pull = (curves[:, 0, 0] - intercepts.mean()) / intercepts.std()
        return call(self, curves, *scalars) + pull

    monkeypatch.setattr(ApproximateLikelihood, "__call__", biased)
    caught = start.update(frame, until="2003-01")
    assert weighting(caught)["method"] == "exact"
    assert gap(caught, sound) < 0.1
    monkeypatch.setattr(module.Audit, "passed", True)
    assert gap(start.update(frame, until="2003-01"), sound) > 0.1


def test_an_update_takes_moments_from_the_last_origins_only(start, frame, monkeypatch, tmp_path):
    wanted, collect = [], approximate.collect_moments

    def counted(*arguments):
        wanted.append(np.flatnonzero(arguments[-1]).tolist())
        return collect(*arguments)

    # Rebuilding at a better centre is due now and then, and would hide what is tested.
    monkeypatch.setattr(mode, "LONGEST_AGE", 100)
    start.update(frame, until="2003-01").save(tmp_path / "store")
    monkeypatch.setattr(approximate, "collect_moments", counted)
    loaded = fwdint.load(tmp_path / "store")
    loaded.update(frame, until="2003-02")
    assert wanted == [list(range(31, 37))]

    wanted.clear()
    old = frame[frame["date"] == "2000-04"]
    loaded.update(old.assign(x1=old["x1"] + 0.01))
    assert wanted == [[3]]
