# mypy: allow-untyped-defs
"""BLAS keeps to one thread while kernels run, and neither's threads change a result."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import ThreadpoolController

import fwdint
from fwdint.fitting import regression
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

    watch(regression, "_hazard_moments")
    watch(firm_sums, "_survivor_sums")
    monkeypatch.setattr(regression, "_CHUNK", 32)
    monkeypatch.setattr(exposure, "_CHUNK", 500)
    assert_array_equal(on(1), on(3))
    assert seen == {1}


def test_blocks_that_overlap_in_two_threads_give_the_setting_back():
    blas = ThreadpoolController().select(user_api="blas")
    if not len(blas):
        pytest.skip("this BLAS has no threads to set")

    def counts():
        return {library.num_threads for library in blas.lib_controllers}

    def set_counts(count):
        # In a thread that ends, since one that lives on may keep others from setting any.
        with ThreadPoolExecutor(1) as setter:
            setter.submit(lambda: [one.set_num_threads(count) for one in blas.lib_controllers])

    before, first, second = max(counts()), threads.one_blas_thread(), threads.one_blas_thread()
    set_counts(3)
    try:
        with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as two:
            one.submit(first.__enter__).result()
            two.submit(second.__enter__).result()
            one.submit(first.__exit__, None, None, None).result()
            assert two.submit(counts).result() == {1}
            two.submit(second.__exit__, None, None, None).result()
        assert counts() == {3}
    finally:
        set_counts(before)
