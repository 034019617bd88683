"""Fits on a real cluster of processes on loopback, against the same fits made locally."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time

import dask
import pandas as pd
import pytest
from distributed import Client, Event, LocalCluster
from distributed.core import Status

import fwdint
from fwdint.cli import main
from fwdint.fitting import cluster
from fwdint.forward.likelihood.risk_sets import RiskSets

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*In the default intensity:fwdint.FwdintWarning"),
]

# The filter goes to the cluster only for a whole batch of particles, so 100 are too few.
MODEL = fwdint.ForwardModel(
    "pc-f", 2, covariates=["x1"], particles=200, filter_particles=64, draws=4
)


def start(workers, processes=True):
    """The scheduler's health page still needs a port, so it gets a free one on loopback."""
    options = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    options |= {"processes": processes, "protocol": "tcp"}
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", silence_logs=50, **options
    )


@pytest.fixture(scope="module")
def client():
    with start(2) as local, Client(local, set_as_default=False) as client:
        yield client
    assert dask.config.get("scheduler", None) is None


@pytest.fixture(scope="module")
def frame():
    return fwdint.simulate(600, 12, covariates=1, frailty=0.6, default_rate=0.4).frame


@pytest.fixture(scope="module")
def panel(frame):
    return fwdint.read_panel(frame, until="2000-11")


@pytest.fixture(scope="module")
def local_fit(panel):
    return MODEL.fit(panel)


def assert_same(fit, other):
    for name, state in fit._states.items():
        assert state.to_dataset().identical(other._states[name].to_dataset())


def tasks_done(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def plugins_left(client):
    held = client.run(lambda dask_worker: list(dask_worker.plugins))
    scheduler = client.cluster.scheduler
    every = [*held.values(), list(scheduler.plugins), list(scheduler.worker_plugins)]
    return [name for names in every for name in names if name.startswith("fwdint")]


def count_sendings(monkeypatch, kind):
    """A list that grows whenever this process pickles a `kind`, in whatever message."""
    sent = []

    def reduce(self, protocol):
        sent.append(self)
        return object.__reduce_ex__(self, protocol)

    monkeypatch.setattr(kind, "__reduce_ex__", reduce)
    return sent


def command(*words):
    with pytest.raises(SystemExit, match=r"^0$"):
        main([str(word) for word in words])


def test_a_fit_and_an_update_equal_the_local_ones(client, panel, frame, local_fit, monkeypatch):
    sent = count_sendings(monkeypatch, RiskSets)
    remote = MODEL.fit(panel, scheduler=client)
    assert_same(remote, local_fit)
    # Each intensity's part for each of two workers, and the default events for the filter.
    assert len(sent) == 2 * 2 + 1
    rows = sum(remote._likelihoods(name).risk.survived.size for name in remote._states)
    sizes = [risk.survived.size for risk in sent]
    assert sum(sizes) == rows and max(sizes) < rows / 2
    assert min(tasks_done(client).values()) > 0
    revised = frame.assign(x1=frame["x1"] + 0.01 * (frame["date"] == frame["date"].min()))
    # An audit would spare the workers the exact weights.
    updated = remote.update(revised, exact=True, scheduler=client.scheduler.address)
    assert_same(updated, local_fit.update(revised, exact=True))
    assert not plugins_left(client)
    assert not client.futures


def test_the_command_line_takes_an_address(client, frame, local_fit, tmp_path):
    store, rows = tmp_path / "store", tmp_path / "rows.parquet"
    frame.to_parquet(rows)
    model = "--horizon 2 --covariates x1 --particles 200 --filter-particles 64 --draws 4"
    for words, expected in [
        (["fit", rows, "--store", store, "--until", "2000-11", *model.split()], local_fit),
        (["update", store, rows], local_fit.update(frame)),
    ]:
        before = sum(tasks_done(client).values())
        command(*words, "--scheduler", client.scheduler.address)
        assert sum(tasks_done(client).values()) > before
        assert_same(fwdint.load(store), expected)


def test_the_compare_command_takes_an_address(client, frame, tmp_path, capsys):
    frame.to_parquet(tmp_path / "rows.parquet")
    words = ["compare", tmp_path / "rows.parquet", "--models", "dsw-free", "--horizons", "1"]
    before = sum(tasks_done(client).values())
    command(*words, "--format", "csv", "--scheduler", client.scheduler.address)
    remote = capsys.readouterr().out
    assert sum(tasks_done(client).values()) == before + 1
    command(*words, "--format", "csv")
    assert remote == capsys.readouterr().out != ""


def test_models_are_compared_on_the_workers(client, panel, monkeypatch):
    sent = count_sendings(monkeypatch, fwdint.Panel)
    options = {"horizons": [1, 2], "test_from": "2000-08", "paths": 8}
    before = sum(tasks_done(client).values())
    remote = fwdint.compare(panel, ["spot", "dsw-free"], scheduler=client, **options)
    assert sum(tasks_done(client).values()) == before + 2
    assert len(sent) == 1
    expected = fwdint.compare(panel, ["spot", "dsw-free"], **options)
    pd.testing.assert_frame_equal(remote, expected, check_exact=True)


def test_a_worker_of_another_version_is_refused(client, panel, monkeypatch):
    monkeypatch.setattr(fwdint, "__version__", "0.0")
    with pytest.raises(fwdint.InputError, match="Install the same version"):
        MODEL.fit(panel, scheduler=client)
    assert not plugins_left(client)


def test_an_error_withdraws_the_other_tasks(client, monkeypatch):
    def refuse_the_first(data, item):
        if not item:
            raise fwdint.InputError("refused")
        Event("refusal seen").wait(timeout=30)

    futures, submit = [], client.submit

    def submit_and_keep(*arguments, **options):
        # Dask may otherwise queue the refusal behind a task that waits for it.
        futures.append(submit(*arguments, **options, priority=-len(futures)))
        return futures[-1]

    monkeypatch.setattr(client, "submit", submit_and_keep)
    with pytest.raises(fwdint.InputError, match="refused"), cluster.using_cluster(client) as spread:
        spread.map(refuse_the_first, None, range(20))
    wanted = set(client.futures)
    Event("refusal seen", client).set()
    assert len(futures) == 20
    assert not {future.key for future in futures[1:]} & wanted


def test_a_killed_process_leaves_no_data(client):
    script = """
import os, signal, sys
from fwdint.fitting.cluster import using_cluster
with using_cluster(sys.argv[1]) as spread:
    print(spread.map(pow, 2, [3]), flush=True)
    os.kill(os.getpid(), signal.SIGTERM)
"""
    words = [sys.executable, "-c", script, client.scheduler.address]
    killed = subprocess.run(words, capture_output=True, text=True, timeout=600)
    assert (killed.returncode, killed.stdout, killed.stderr) == (-signal.SIGTERM, "[8]\n", "")
    for _ in range(600):
        if not plugins_left(client):
            break
        time.sleep(0.1)
    assert not plugins_left(client)


def test_a_slow_task_is_waited_for(client, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_TIMEOUT", 2)
    with cluster.using_cluster(client) as spread:
        ran_in = spread.map(lambda _, seconds: time.sleep(seconds) or os.getpid(), None, [2.5])
    assert ran_in != [os.getpid()]


@pytest.fixture
def threaded():
    """A cluster in this process, with one worker that only a test can pause or resume."""
    with dask.config.set({"distributed.worker.memory.pause": False}), start(1, False) as local:
        yield local


def test_a_paused_worker_does_not_hang_the_work(threaded, monkeypatch):
    worker = threaded.workers[0]
    with cluster.using_cluster(threaded.scheduler_address) as spread:
        assert spread.map(pow, 2, [3]) == [8]
        monkeypatch.setattr(cluster, "WORKER_TIMEOUT", 0.3)
        threaded.sync(pause, worker)
        with pytest.warns(fwdint.FwdintWarning, match="a paused worker for 0.3 seconds"):
            assert spread.map(pow, 2, [4, 5]) == [16, 32]


async def pause(worker):
    worker.status = Status.paused


@pytest.mark.parametrize("base", [2, 3], ids=["data already sent", "data still to send"])
def test_a_frozen_scheduler_does_not_hang_the_work(threaded, monkeypatch, base):
    frozen, thawed = threading.Event(), threading.Event()
    try:
        with cluster.using_cluster(threaded.scheduler_address) as spread:
            assert spread.map(pow, 2, [3]) == [8]
            monkeypatch.setattr(cluster, "WORKER_TIMEOUT", 0.3)
            monkeypatch.setattr(cluster, "CONNECT_TIMEOUT", 0.3)
            threaded.loop.add_callback(lambda: frozen.set() or thawed.wait(120))
            frozen.wait()
            with pytest.warns(fwdint.FwdintWarning, match="no answer from the scheduler"):
                assert spread.map(pow, base, [2]) == [base**2]
    finally:
        thawed.set()


def test_losing_a_worker_loses_nothing(client, panel, local_fit, monkeypatch):
    doomed = min(client.run(os.getpid).values())
    victims, futures, submit = [doomed], [], client.submit

    def submit_and_kill(*arguments, **options):
        futures.append(submit(*arguments, **options))
        if len(futures) > 5 and victims:
            os.kill(victims.pop(), signal.SIGKILL)
        return futures[-1]

    monkeypatch.setattr(client, "submit", submit_and_kill)
    assert_same(MODEL.fit(panel, scheduler=client), local_fit)
    client.wait_for_workers(2)
    assert doomed not in client.run(os.getpid).values()


def test_a_lost_worker_s_part_goes_to_those_that_are_left(client):
    doomed = min(client.run(os.getpid).values())

    class Numbers:
        def part(self, index, count):
            return range(index, 100, count)

    def add_up(part, item):
        if item == "fatal" and os.getpid() == doomed:
            os.kill(doomed, signal.SIGKILL)
        return sum(part)

    with cluster.using_cluster(client) as spread:
        assert spread.map_parts(add_up, numbers := Numbers(), None) == [2450, 2500]
        assert sum(spread.map_parts(add_up, numbers, "fatal")) == 4950
        client.wait_for_workers(2)
        assert spread.map_parts(add_up, numbers, None) == [2450, 2500]
    assert doomed not in client.run(os.getpid).values()


def test_losing_a_worker_while_the_data_goes_out_keeps_the_cluster(client):
    parent, doomed = os.getpid(), min(client.run(os.getpid).values())

    def arrive():
        if os.getpid() == doomed:
            os.kill(doomed, signal.SIGKILL)

    class Data:
        def __reduce__(self):
            return arrive, ()

    with cluster.using_cluster(client) as spread:
        assert parent not in spread.map(lambda data, item: os.getpid(), Data(), range(4))
    client.wait_for_workers(2)
    assert doomed not in client.run(os.getpid).values()


def test_without_its_scheduler_the_fit_goes_on_here(panel, local_fit, monkeypatch):
    submit = Client.submit
    with start(1, processes=False) as doomed:

        def submit_and_close(*arguments, **options):
            future = submit(*arguments, **options)
            doomed.close()
            return future

        monkeypatch.setattr(Client, "submit", submit_and_close)
        with pytest.warns(fwdint.FwdintWarning, match="goes on in this process"):
            assert_same(MODEL.fit(panel, scheduler=doomed.scheduler_address), local_fit)


def test_without_workers_the_fit_goes_on_here(panel, local_fit, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_TIMEOUT", 0.1)
    with start(0) as empty, pytest.warns(fwdint.FwdintWarning, match="no worker for"):
        assert_same(MODEL.fit(panel, scheduler=empty.scheduler_address), local_fit)


def test_a_scheduler_that_cannot_be_used_is_refused(panel, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as closed:
        port = closed.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    with pytest.raises(fwdint.InputError, match=f"No Dask scheduler answers at {address}"):
        MODEL.fit(panel, scheduler=address)
    with pytest.raises(fwdint.InputError, match="an address such as"):
        MODEL.fit(panel, scheduler=port)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(fwdint.InputError, match=r'run: pip install "\.\[dask\]"$'):
        MODEL.fit(panel, scheduler=address)
