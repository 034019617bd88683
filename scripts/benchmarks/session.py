"""The sizes of a run, and the work that its rows share."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from benchmarks.process import Run, WorkError, run_fwdint, run_job

Result = TypeVar("Result")


@dataclass(frozen=True)
class Sizes:
    """How large each piece of work is."""

    panel: dict[str, Any]  # the arguments of `fwdint.simulate`
    horizon: int
    long_horizon: int
    universe: dict[str, Any]  # the arguments in which the largest panel differs
    scored_firms: int  # on the last date, for the credit rows
    updates: int
    repeats: int  # of work that takes about a second
    flags: tuple[object, ...]  # for `fwdint fit`
    contest: dict[str, Any]  # the arguments of `jobs.samplers.repeat`


FULL = Sizes(
    panel={"firms": 12_000, "periods": 253, "covariates": 10},
    horizon=36,
    long_horizon=60,
    universe={"firms": 90_000, "other_exit_rate": 0.035},  # for 11 million rows
    scored_firms=10_000,
    updates=6,
    repeats=5,
    flags=(),
    contest={"firms": 600, "periods": 48, "horizon": 12, "seeds": 8, "particles": 200},
)
SMALL = Sizes(
    panel={"firms": 2000, "periods": 14, "covariates": 1, "default_rate": 0.3},
    horizon=3,
    long_horizon=5,
    universe={"firms": 3000},
    scored_firms=200,
    updates=2,
    repeats=1,
    flags=("--particles", 200),
    contest={"firms": 200, "periods": 12, "horizon": 3, "seeds": 2, "particles": 120},
)


@dataclass(frozen=True)
class Session:
    """One run of the benchmarks. It does each piece of work once, however many rows need it."""

    folder: Path
    sizes: Sizes
    bank_file: Path | None
    glmmtmb: bool
    baseline: Path | None
    _done: dict[str, Any] = field(default_factory=dict)

    def panel(self, firms: int | None = None, **changes: Any) -> Path:
        """The folder of a simulated panel's files; see `jobs.panels.write`."""
        options = self.sizes.panel | ({"firms": firms} if firms else {}) | changes
        folder = self.folder / f"panel-{options['firms']}"
        months = self.sizes.updates
        self._once(
            str(folder), lambda: run_job("panels.write", to=folder, months=months, **options)
        )
        return folder

    def banks(self) -> Path | None:
        """The bank panel's file, if given. A small run uses its simulated panel instead."""
        stand_in = self.bank_file is None and self.sizes is SMALL
        return self.panel() / "whole.parquet" if stand_in else self.bank_file

    def unit(self) -> Run:
        """The NumPy likelihood, whose `seconds` are E."""
        return self.likelihood("likelihoods.plain")

    def likelihood(self, job: str) -> Run:
        """The run of one of the jobs in `jobs.likelihoods`."""
        file, sizes = self.panel() / "whole.parquet", self.sizes
        return self._once(
            job, lambda: run_job(job, file=file, horizon=sizes.horizon, repeats=sizes.repeats)
        )

    def fit(
        self,
        model: str,
        file: str = "whole",
        firms: int | None = None,
        horizon: int | None = None,
        **environment: str,
    ) -> Run:
        """A whole `fwdint fit`. Its `result` is that of `jobs.stores.inspect`."""
        horizon = horizon or self.sizes.horizon
        name = "-".join(
            map(str, [model, file, firms, horizon, *environment, *environment.values()])
        )
        source, store = self.panel(firms) / f"{file}.parquet", self.folder / name
        flags = ["--condition-on", "rate"] * (model == "pc-m") + [*self.sizes.flags, "--quiet"]

        def work() -> Run:
            self._once(f"compile {model}", lambda: run_job("stores.compile_kernels", model=model))
            choices = ["--model", model, "--horizon", horizon, "--store", store, *flags]
            measured = run_fwdint("fit", source, *choices, environment=environment)
            return replace(measured, result=run_job("stores.inspect", store=store).result)

        return self._once(name, work)

    def to_update(self, name: str) -> tuple[Path, list[Path]]:
        """A copy of the early `pc-f` fit's store, and the months that follow it."""
        store = shutil.copytree(self.fit("pc-f", file="early").result["store"], self.folder / name)
        return store, sorted(self.panel().glob("month-*.parquet"))

    def updates(self) -> list[Run]:
        """The monthly updates of that fit. The last `result` is that of `jobs.stores.inspect`."""

        def work() -> list[Run]:
            store, files = self.to_update("updated")
            *runs, last = (run_fwdint("update", store, file, "--quiet") for file in files)
            return [*runs, replace(last, result=run_job("stores.inspect", store=store).result)]

        return self._once("updates", work)

    def _once(self, name: str, work: Callable[[], Result]) -> Result:
        """Do the named work, or return its earlier result.

        A failure is remembered too, so that no row waits for it again.
        """
        if name not in self._done:
            try:
                self._done[name] = work()
            except WorkError as error:
                self._done[name] = error
        if isinstance(self._done[name], WorkError):
            raise self._done[name]
        return self._done[name]
