"""`fit`."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fwdint
from fwdint.forward.sampler.checkpoint import Checkpoint
from fwdint.forward.sampler.sampler import Sampler
from fwdint.store.layout import CHECKPOINT

FREE = "fit {} --store {} --model dsw-free --horizon 3 "


def test_fit_prints_only_notices(cli, panel, tmp_path):
    result = cli(FREE, panel, tmp_path / "new" / "store")
    assert result.out == ""
    assert "Covariates: x1, x2, rate." in result.err
    assert "Saved dsw-free as of 2002-06" in result.err


def test_every_setting_reaches_the_model(cli, panel, tmp_path):
    flags = (
        "--model dsw --horizon 2 --covariates x1,x2 --other-covariates x2 --condition-on rate "
        "--flat intercept,rate_change --positive x1 --negative x2 --particles 100 "
        "--filter-particles 64 --draws 4 --until 2001-06 --calibrate-until 2001-01 --seed 7"
    )
    result = cli("fit {} --store {} " + flags, panel, tmp_path)
    assert "Defaults, as of 2001-06" in result.err and "Sampler, other" in result.err
    fit = fwdint.load(tmp_path)
    assert fit.model == fwdint.ForwardModel(
        "dsw",
        2,
        covariates=["x1", "x2"],
        other_covariates=["x2"],
        condition_on="rate",
        flat=["intercept", "rate_change"],
        signs={"x1": 1, "x2": -1},
        particles=100,
        filter_particles=64,
        draws=4,
    )
    assert (fit.seed, fit.as_of, fit.info()["calibrated_until"]) == (7, "2001-06", "2001-01")
    # Both signs are against the truth.
    assert (fit.curves().sel(term="x1") >= 0).all() and (fit.curves().sel(term="x2") <= 0).all()
    assert fit.curves("other")["term"].values.tolist() == ["intercept", "x2"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--model probit", "no model 'probit'"),
        ("--model pc-m", "--condition-on"),
        ("--horizon 40", "horizon of 40"),
        ("--horizon 3 --particles 5", "number of particles"),
        ("--horizon 3 --seed -1", "seed"),
        ("--horizon 3 --flat size", "No curve 'size'"),
        ("--horizon 3 --positive x1 --negative x1", "both"),
        ("--horizon 3 --condition-on x1", "not a series"),
        ("--horizon 3 --other-covariates size", "no covariate 'size'"),
        ("--horizon 3 --until 2000-01", "no default"),
        ("--horizon 3 --model dsw-free --calibrate-until soon", "Cannot use the date"),
        ("--horizon 1 --model dsw-free --until 2000-02", "cannot be estimated"),
    ],
)
def test_a_refused_fit_leaves_nothing_behind(cli, panel, tmp_path, flags, words):
    for store in (tmp_path / "new" / "store", tmp_path):
        assert words in cli.refusal("fit {} --store {} " + flags, panel, store)
        assert not list(tmp_path.iterdir())


def test_a_store_is_replaced_only_when_asked(cli, panel, free, copy, content):
    store = copy(free)
    assert "already a store" in cli.refusal(FREE, panel, store)
    assert content(store) == content(free)
    assert "horizon of 40" in cli.refusal(FREE + "--overwrite --horizon 40", panel, store)
    assert content(store) == content(free)
    cli(FREE + "--overwrite", panel, store)
    assert fwdint.load(store).as_of == "2002-06"
    assert cli("predict {} --snapshot 1", store).out == cli("predict {}", free).out


def test_other_folders_and_files_are_never_replaced(cli, panel, tmp_path, content):
    (tmp_path / "notes.txt").write_text("mine")
    before = content(tmp_path)
    assert "not a fwdint store" in cli.refusal(FREE + "--overwrite", panel, tmp_path)
    assert "is a file" in cli.refusal(FREE + "--overwrite", panel, tmp_path / "notes.txt")
    assert content(tmp_path) == before


def test_events_and_macro_files_give_the_fit_of_one_file(cli, write, split, free, tmp_path):
    rows, events, macro = (write(table, f"{index}.csv") for index, table in enumerate(split))
    store = tmp_path / "store"
    cli(FREE + "--events {} --macro {} --until 2002-03", rows, store, events, macro)
    assert_frame_equal(cli.table("predict {}", store), cli.table("predict {}", free), rtol=1e-12)


@pytest.mark.parametrize(
    ("code", "frequency", "months"), [("Q", "quarterly", 3), ("Y", "annual", 12)]
)
def test_longer_periods_lower_only_the_intercept(
    cli, write, frame, free, tmp_path, code, frequency, months
):
    labels = pd.period_range("1980", periods=30, freq=code).astype(str)
    frame["date"] = labels[pd.factorize(frame["date"], sort=True)[0]]
    file, store = write(frame), tmp_path / "store"
    cli(FREE + "--until {}", file, store, labels[26])
    assert cli("info {}", store).json()["frequency"] == frequency
    longer, monthly = cli.table("predict {}", store), cli.table("predict {}", free)
    assert set(longer["date"]) == {labels[26]}
    assert longer["pd"].to_numpy() == pytest.approx(monthly["pd"], rel=1e-9)
    intercepts = [fwdint.load(path).curves().sel(term="intercept") for path in (free, store)]
    assert np.exp(intercepts[0] - intercepts[1]).values == pytest.approx(months)
    cli("update {} {} --until {}", store, file, labels[27])
    assert fwdint.load(store).as_of == labels[27]


def test_numbered_periods_need_a_frequency(cli, write, frame, tmp_path):
    file = write(frame.assign(date=pd.factorize(frame["date"], sort=True)[0] + 1, sector="a"))
    store = tmp_path / "store"
    assert "give the frequency" in cli.refusal(FREE + "--group sector", file, store)
    cli(FREE + "--group sector --frequency monthly --grace 1", file, store)
    assert cli("info {}", store).json()["grace"] == 1
    assert set(cli.table("predict {} --date 12", store)["date"]) == {"12"}


def test_names_survive_the_store_and_every_format(cli, write, frame, tmp_path):
    alive = frame.query("date == '2002-06'")["firm"]
    names = ["Société Générale", "三菱重工業", 'A, "B"', "007", "Ω" * 300]
    frame["firm"] = frame["firm"].replace(dict(zip(alive, names, strict=False)))
    file, store = write(frame.rename(columns={"x1": "größe"})), tmp_path / "магазин"
    cli(FREE + "--until 2002-05", file, store)
    cli("update {} {}", store, file)
    assert set(names) <= set(cli.table("predict {}", store)["firm"])
    assert set(names) <= {row["firm"] for row in cli("predict {} --format json", store).json()}
    assert names[1] in cli("predict {}", store).out and "größe" in cli("intervals {}", store).out


def interrupt(monkeypatch, after):
    """Press Ctrl-C once that many checkpoints have been kept."""
    keep, kept = Checkpoint.keep, []

    def keep_and_stop(self, intensity, state):
        keep(self, intensity, state)
        kept.append(intensity)
        if len(kept) == after:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "keep", keep_and_stop)


@pytest.fixture
def starts(monkeypatch):
    """The intensities whose sampler set out from the prior."""
    start, seen = Sampler.start, []

    def note_and_start(self, likelihoods, *more):
        seen.append(likelihoods.intensity)
        return start(self, likelihoods, *more)

    monkeypatch.setattr(Sampler, "start", note_and_start)
    return seen


def test_an_interrupted_fit_ends_exactly_where_it_would_have(
    cli, panel, smc, smc_command, tmp_path, monkeypatch, starts
):
    interrupt(monkeypatch, 1)
    runs = [cli.run(smc_command, panel, tmp_path)]
    assert runs[0].code == 130 and "no store" in cli.refusal("predict {}", tmp_path)
    # From here on, every segment is cut short too.
    while runs[-1].code and len(runs) < 20:
        interrupt(monkeypatch, 1)
        runs.append(cli.run(smc_command + " --quiet", panel, tmp_path))
    assert runs[-1].code == 0 and len(runs) > 3 and "Defaults, as of" not in runs[-1].err
    assert starts.count("default") == 1 and not (tmp_path / CHECKPOINT).exists()
    resumed, whole = (fwdint.store.read(store)[1] for store in (tmp_path, smc))
    assert resumed.meta["fit"] == whole.meta["fit"]
    assert all(resumed.arrays[name].identical(whole.arrays[name]) for name in ("default", "other"))


@pytest.mark.parametrize("change", ["seed", "data", "damage"])
def test_a_checkpoint_of_another_fit_is_not_used(
    cli, write, frame, smc_command, tmp_path, monkeypatch, starts, change
):
    store, file = tmp_path / "store", write(frame)
    interrupt(monkeypatch, 1)
    assert cli.run(smc_command, file, store).code == 130
    if change == "data":
        frame.loc[0, "x1"] += 1
        write(frame)
    if change == "damage":
        whole = (store / CHECKPOINT).read_bytes()
        (store / CHECKPOINT).write_bytes(whole[:5000] + bytes(50) + whole[5050:])
    interrupt(monkeypatch, 1)
    result = cli.run(smc_command + " --seed 1" * (change == "seed"), file, store)
    assert starts.count("default") == 2
    assert ("is damaged" in result.err) == (change == "damage")


def test_a_fit_in_progress_keeps_other_writers_out(cli, panel, smc_command, tmp_path, monkeypatch):
    keep, refusals = Checkpoint.keep, []

    def keep_and_compete(self, intensity, state):
        keep(self, intensity, state)
        with ThreadPoolExecutor(1) as other:
            refusals.append(other.submit(cli.refusal, FREE, panel, tmp_path).result())
        raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "keep", keep_and_compete)
    cli.run(smc_command + " --quiet", panel, tmp_path)
    assert "Another writer" in refusals[0]
    assert "Saved" in cli(FREE, panel, tmp_path).err
