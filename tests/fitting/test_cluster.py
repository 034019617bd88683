"""Fits on a real cluster of processes on loopback, against the same fits here."""

import os
import signal
import socket
import sys

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import fwdint
from fwdint.cli import main
from fwdint.fitting import cluster, worker

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*In the default intensity:fwdint.FwdintWarning"),
    pytest.mark.xdist_group("cluster"),
]

MODEL = fwdint.ForwardModel("pc-f", 2, covariates=["x1"], particles=200, filter_particles=64)


def start(workers):
    """The scheduler's health page still needs a port, so it gets a free one on loopback."""
    options = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", silence_logs=50, **options
    )


@pytest.fixture(scope="module")
def client():
    with start(2) as local, Client(local, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def frame():
    return fwdint.simulate(600, 12, covariates=1, frailty=0.6, default_rate=0.4).frame


@pytest.fixture(scope="module")
def panel(frame):
    return fwdint.read_panel(frame, until="2000-11")


@pytest.fixture(scope="module")
def here(panel):
    return MODEL.fit(panel)


def assert_same(fit, other):
    for name, track in fit._tracks.items():
        assert track.to_dataset().identical(other._tracks[name].to_dataset())


def tasks_done(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def test_a_fit_and_an_update_equal_the_local_ones(client, panel, frame, here, monkeypatch):
    sent, hold = [], worker.Holder.__init__
    monkeypatch.setattr(worker.Holder, "__init__", lambda *both: sent.append(hold(*both)))
    there = MODEL.fit(panel, scheduler=client)
    assert_same(there, here)
    assert len(sent) == 2, "once for each intensity"
    assert min(tasks_done(client).values()) > 0
    assert_same(there.update(frame, scheduler=client.scheduler.address), here.update(frame))
    held = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert not any(name.startswith("fwdint") for names in held.values() for name in names)


def test_the_command_line_takes_an_address(client, frame, here, tmp_path):
    here.save(tmp_path / "store")
    frame.to_csv(tmp_path / "rows.csv", index=False)
    before = sum(tasks_done(client).values())
    paths = [str(tmp_path / name) for name in ("store", "rows.csv")]
    with pytest.raises(SystemExit, match="0"):
        main(["update", *paths, "--scheduler", client.scheduler.address])
    assert sum(tasks_done(client).values()) > before
    assert_same(fwdint.load(paths[0]), here.update(frame))


def test_models_are_compared_on_the_workers(client, panel):
    options = {"horizons": [1, 2], "test_from": "2000-08", "paths": 8}
    before = sum(tasks_done(client).values())
    there = fwdint.compare(panel, ["spot", "dsw-free"], scheduler=client, **options)
    assert sum(tasks_done(client).values()) == before + 2
    expected = fwdint.compare(panel, ["spot", "dsw-free"], **options)
    pd.testing.assert_frame_equal(there, expected, check_exact=True)


def test_losing_a_worker_loses_nothing(client, panel, here, monkeypatch):
    doomed = min(client.run(os.getpid).values())
    victims, futures, submit = [doomed], [], client.submit

    def submit_and_kill(*arguments, **options):
        futures.append(submit(*arguments, **options))
        if len(futures) > 5 and victims:
            os.kill(victims.pop(), signal.SIGKILL)
        return futures[-1]

    monkeypatch.setattr(client, "submit", submit_and_kill)
    assert_same(MODEL.fit(panel, scheduler=client), here)
    client.wait_for_workers(2)
    assert doomed not in client.run(os.getpid).values()


def test_without_workers_the_fit_goes_on_here(panel, here, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 0.1)
    with start(0) as empty, pytest.warns(fwdint.FwdintWarning, match="no worker for"):
        assert_same(MODEL.fit(panel, scheduler=empty.scheduler_address), here)


def test_a_scheduler_that_cannot_be_used_is_refused(panel, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECTING", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(fwdint.InputError, match="No Dask scheduler answers"):
            MODEL.fit(panel, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    with pytest.raises(fwdint.InputError, match="an address such as"):
        MODEL.fit(panel, scheduler=8786)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(fwdint.InputError, match=r"pip install \S+dask"):
        MODEL.fit(panel, scheduler=8786)
