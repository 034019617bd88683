# mypy: allow-untyped-defs
"""BLAS keeps to one thread while kernels run, and neither's threads change a result."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import ThreadpoolController

import fwdint
from fwdint.fitting import design
from fwdint.forward.likelihood import firm_sums
from fwdint.kernels import threads
from fwdint.spot import exposure


def bootstrap(panel):
    return fwdint.SpotModel("spot").fit(panel).intervals(method="bootstrap", resamples=20)["upper"]


def frailty(panel):
    return fwdint.SpotModel("spot-frailty").fit(panel).predict([3], paths=16)["pd"]


def stepwise(panel):
    return fwdint.ForwardModel("dsw-free", 3).fit(panel).curves()


def smoothed(panel):
    return fwdint.ForwardModel("dsw", 3, particles=100).fit(panel).curves()


@pytest.mark.filterwarnings("ignore::fwdint.FwdintWarning")  # The estimates need not be good.
@pytest.mark.parametrize("work", [bootstrap, frailty, stepwise, smoothed])
def test_threads_neither_fight_nor_matter(work, monkeypatch):
    panel = fwdint.simulate(400, 10, covariates=1, default_rate=0.5, other_exit_rate=0).panel()
    blas, seen = ThreadpoolController().select(user_api="blas"), set()
    if not len(blas):
        pytest.skip("this BLAS has no threads to set")

    def watch(module, name):
        kernel = getattr(module, name)

        def watched(*arguments):
            seen.update(library.num_threads for library in blas.lib_controllers)
            return kernel(*arguments)

        monkeypatch.setattr(module, name, watched)

    def on(count):
        with ThreadPoolExecutor(count) as pool, blas.limit(limits=count):
            monkeypatch.setattr(threads, "thread_count", lambda: count)
            monkeypatch.setattr(threads, "_pool", lambda process: pool)
            result = work(panel)
            assert {library.num_threads for library in blas.lib_controllers} == {count}
        return result

    watch(design, "_hazard_moments")
    watch(firm_sums, "_survivor_sums")
    monkeypatch.setattr(design, "_CHUNK", 32)
    monkeypatch.setattr(exposure, "_CHUNK", 500)
    assert_array_equal(on(1), on(3))
    assert seen == {1}
