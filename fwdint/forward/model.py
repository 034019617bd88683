"""`ForwardModel`: from settings and a panel to a fit."""

from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

from fwdint.data import Panel
from fwdint.errors import require_extra
from fwdint.fitting.arguments import whole_number
from fwdint.fitting.cluster import Scheduler, refuse_scheduler, using_cluster
from fwdint.fitting.intensities import intensities_with_events
from fwdint.fitting.progress import progress_bar
from fwdint.fitting.settings import as_panel
from fwdint.forward.dynamics import MacroDynamics
from fwdint.forward.fits.base import ForwardFit
from fwdint.forward.fits.given import Curves, GivenFit
from fwdint.forward.fits.plan import Plan
from fwdint.forward.fits.smc import SmcFit, require_estimate
from fwdint.forward.fits.stepwise import StepwiseFit
from fwdint.forward.particles_engine.fit import ParticlesFit
from fwdint.forward.sampler.checkpoint import Checkpoint
from fwdint.forward.settings import ForwardSettings, terms_of
from fwdint.forward.terms import Scaling, learn_scaling
from fwdint.io.files import Source
from fwdint.store import Snapshot
from fwdint.store.layout import StorePath


@dataclass(frozen=True, repr=False)
class ForwardModel(ForwardSettings):
    r"""A forward-intensity model, which predicts each future period from today's covariates.

    For a row dated j, the yearly default intensity at step k is that of Duan-Fulop (9):

    .. math::

        \log f_j(k) = \alpha(k) \cdot x_j + \theta(k) F_j + \theta^*(k) (F_{j+k} - F_j)
            + \gamma(k) \cdot (Y_{j+k} - Y_j),

    with an intercept and covariates x, a latent AR(1) frailty F and observed series Y. The
    intensity of other exits has the first term alone.

    Parameters
    ----------
    name
        "dsw" has no frailty, "dsw-f" has theta, and "pc-f" has theta and theta*. "pc-m" is "dsw-f"
        with `condition_on`. Their curves are Nelson-Siegel. "dsw-free" is "dsw" with free steps.
    horizon
        H, the number of steps.
    covariates
        x. By default, all of the panel's.
    other_covariates
        x in the intensity of other exits. By default, the same.
    condition_on
        Y: macro series, or columns common to all firms. Any model but "dsw-free" can take them.
    flat
        Terms whose curve is the same at every step, in both intensities.
    signs
        Terms whose curve in the default intensity keeps a sign, such as {"leverage": 1}.
    shock
        Add s e(j+k) to the log default intensity of a model with a frailty, where e is standard
        normal, common to all firms and independent over time. Its size s is `shock_sd`.
    shapes
        Replace each firm covariate by a function of it, learnt from the defaults known at the
        calibration date and then frozen. See `Fit.shapes`.
    monotone
        The shapes that may only rise or only fall, such as {"leverage": 1, "size": -1}.
    particles
        The size of the SMC sample of parameters.
    filter_particles, draws
        The frailty filter's size, and the importance draws of each origin's factor paths.
    engine
        "particles" samples the same target with that library, as an independent check. It needs
        the extra of that name, is far slower, and gives no intervals.

    Raises
    ------
    InputError
        If a setting is out of range, or does not apply to the named model.

    Examples
    --------
    >>> import fwdint
    >>> fwdint.ForwardModel("pc-f", horizon=12, shock=True, signs={"leverage": 1})
    ForwardModel('pc-f', horizon=12, shock=True, signs={'leverage': 1})
    """

    def fit(
        self,
        panel: Panel | Source,
        *,
        seed: int = 0,
        calibrate_until: object = None,
        checkpoint: StorePath | None = None,
        scheduler: Scheduler = None,
        progress: bool = False,
    ) -> ForwardFit:
        """Estimate the model as of the panel's as-of date.

        The estimate is the mean curve under the pseudo-posterior of what was known at that date,
        sampled by sequential Monte Carlo (SMC). "dsw-free" maximizes each step's likelihood.

        Parameters
        ----------
        panel
            A `Panel`, or a file or frame for `read_panel`.
        seed
            Of all random numbers. The same seed and data give the same fit.
        calibrate_until
            The covariates' scales, which the prior is set on, and any shapes are learnt before this
            date and then frozen. A recipe that learnt from later rows learns again from these. By
            default it is the date that the recipe was calibrated to, or else the as-of date.
        checkpoint
            The store that the fit will be saved to. Progress is kept in its folder, and the same
            call goes on from there after an interruption. Only the default SMC engine keeps any.
        scheduler
            A Dask scheduler's address, or a `Client`, whose workers evaluate the exact likelihood.
            "dsw-free" refuses one.
        progress
            Show a progress bar on standard error.

        Returns
        -------
        ForwardFit
            It warns with `FwdintWarning` if the sampler's diagnostics are poor.

        Raises
        ------
        InputError
            If the panel lacks a column, or has constant or collinear covariates.
        EstimationError
            If an intensity cannot be estimated. The message gives the likeliest cause.

        Examples
        --------
        >>> import fwdint
        >>> panel = fwdint.simulate(400, 36, frailty=0, default_rate=0.1).panel()
        >>> fit = fwdint.ForwardModel("dsw-free", horizon=3).fit(panel)
        >>> fit.name, fit.as_of, fit.curves().shape
        ('dsw-free', '2002-12', (4, 3))
        """
        if self.engine == "particles":
            require_extra("particles", "particles")
        if not self._entry.sampled:
            refuse_scheduler(scheduler, self.name)
        panel = as_panel(panel, self._needed_columns(), require_events=True)
        seed = whole_number("seed", seed, 0)
        intensities_with_events(panel, self.horizon)
        panel, until = self._calibrate(panel, calibrate_until)
        model = self._fix_covariates(panel)
        if not self._entry.sampled:
            return StepwiseFit._estimate(model, panel, seed)
        scalings = {
            intensity: learn_scaling(panel, terms, until)
            for intensity, terms in terms_of(model, panel).items()
        }
        plan = Plan(model, scalings, panel.label(until), seed)
        kept = None if checkpoint is None else Checkpoint(checkpoint, panel, model, seed, until)
        with kept or nullcontext(), using_cluster(scheduler), progress_bar(progress) as report:
            if self.engine == "particles":
                return ParticlesFit._estimate(plan, panel, report)
            return SmcFit._estimate(plan, panel, report, dict(kept.states) if kept else {}, kept)

    def given(
        self,
        panel: Panel | Source,
        default: Curves,
        other: Curves | None = None,
        *,
        persistence: float | None = None,
        shock_sd: float | None = None,
        dynamics: MacroDynamics | None = None,
        seed: int = 0,
    ) -> ForwardFit:
        """The model with these coefficients, to evaluate its likelihood or to score firms.

        Parameters
        ----------
        panel
            The firms, and the events on which the frailty is filtered.
        default, other
            Each term's curve: one number, or one for each step, for intensities per year in the
            panel's units. Without `other`, that intensity is zero.
        persistence
            The frailty's, if the model has one.
        shock_sd
            The period shock's standard deviation, if the model has one.
        dynamics
            Those of the series in `condition_on`. By default they are estimated from the panel,
            and then kept through updates.
        seed
            Of the frailty filter and of the likelihood's importance draws.

        Returns
        -------
        ForwardFit
            Its updates take in new data and keep the coefficients. It has no intervals.

        Raises
        ------
        InputError
            If the curves, the persistence or the dynamics are not those that the model needs.

        Examples
        --------
        A yearly intensity of exp(-3) gives a one-year PD of 1 - exp(-exp(-3)):

        >>> import fwdint, pandas as pd
        >>> firms = pd.DataFrame({"firm": ["A", "B"], "date": "2024-12", "dtd": [1.0, 3.0]})
        >>> panel = fwdint.read_panel(firms, frequency="monthly", require_events=False)
        >>> fit = fwdint.ForwardModel("dsw").given(panel, {"intercept": -2, "dtd": -1})
        >>> fit.predict(12)["pd"].round(4).tolist()
        [0.0486, 0.0067]
        """
        panel = self._for_given(as_panel(panel, self._needed_columns(), require_events=False))
        model, seed = self._fix_covariates(panel), whole_number("seed", seed, 0)
        return GivenFit._build(model, panel, default, other, persistence, dynamics, seed, shock_sd)

    def _restore(self, panel: Panel, snapshot: Snapshot) -> ForwardFit:
        """The fit of this model that a snapshot holds."""
        kinds = {
            "smc": SmcFit._restore,
            "stepwise": StepwiseFit._restore,
            "given": GivenFit._restore,
            "particles": ParticlesFit._restore,
        }
        return kinds[snapshot.meta["fit"]["kind"]](self, panel, snapshot)

    def _check_panel(self, panel: Panel, first_known: Panel) -> None:
        """Refuse a panel that a fit would refuse. `first_known` is the least data to be fitted."""
        model = self._fix_covariates(panel)
        panel._columns(tuple(model._needed_columns() or ()))
        panel.series(model.condition_on)
        intensities_with_events(first_known, model.horizon)

    def _check_test_date(self, panel: Panel, test_from: int) -> None:
        """Refuse a period as of which the model would have no estimate yet."""
        if not self._entry.sampled:
            return
        model = self._fix_covariates(panel)
        intensities_with_events(panel, model.horizon)
        scaling = Scaling.identity(terms_of(model, panel)["default"])
        first = Plan(model, {"default": scaling}, "", 0).likelihoods(panel, "default").first_date()
        require_estimate(model, panel, first, test_from)

    def _fit_calibrated(self, panel: Panel, until: object, **options: Any) -> ForwardFit:
        """`fit`, with nothing calibrated on data after the date `until`."""
        return self.fit(panel, calibrate_until=until, **options)
