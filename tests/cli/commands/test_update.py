"""`update`, `history`, `rollback` and `prune`."""

import pytest
from pandas.testing import assert_frame_equal

import fwdint

FREE = "fit {} --store {} --model dsw-free --horizon 3 "
MOVEMENT = ["intensity", "term", "step", "change", "half_widths"]


def test_a_month_is_taken_in_once(cli, smc, panel, copy, content):
    store = copy(smc)
    result = cli("update {} {} --until 2002-04 --seed 0 --format json", store, panel)
    assert "As of 2002-04 (was 2002-03)" in result.err and "snapshot 0002-" in result.err
    assert [list(row) for row in result.json()] == [MOVEMENT] * 8
    before = content(store)
    again = cli("update {} {} --until 2002-04 --quiet", store, panel)
    assert again.err == "As of 2002-04: nothing changed.\n" and again.out.split() == MOVEMENT
    assert cli("update {} {} --until 2002-04 --format json", store, panel).json() == []
    assert content(store) == before


def test_the_new_rows_alone_do_what_the_whole_file_does(cli, free, panel, frame, write, copy):
    store = copy(free)
    cli(
        "update {} {} --out {}",
        store,
        write(frame.query("date >= '2002-03'")),
        store.parent / "m.csv",
    )
    assert (store.parent / "m.csv").read_text().startswith(",".join(MOVEMENT))
    assert fwdint.load(store).panel == fwdint.read_panel(panel)
    assert "nothing changed" in cli("update {} {}", store, panel).err


@pytest.mark.parametrize(
    ("rows", "dropped", "words"),
    [
        ("date == '2002-03' or date == '2002-05'", [], "skips 2002-04"),
        ("date >= '2002-03'", ["x2"], "no column 'x2'"),
        ("date == '2002-04'", [], "no exit information for 2002-04"),
        ("date >= '2002-03'", ["event"], "no exit information for 2002-04"),
        ("date > '2003'", [], "no rows"),
    ],
)
def test_an_incomplete_file_is_named_and_changes_nothing(
    cli, smc, frame, write, copy, content, rows, dropped, words
):
    store, file = copy(smc), write(frame.query(rows).drop(columns=dropped))
    assert words in cli.refusal("update {} {}", store, file)
    assert content(store) == content(smc)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--seed 1", "fitted with the seed 0"),
        ("--until 2001-01", "already as of 2002-03"),
        ("--remove absent.csv", "Cannot read"),
        ("--out .", "it is a folder"),
        ("--format xml", "--format"),
    ],
)
def test_a_bad_option_changes_nothing(cli, free, panel, copy, content, flags, words):
    store = copy(free)
    assert words in cli.refusal("update {} {} " + flags, store, panel)
    assert content(store) == content(free)


def test_an_update_needs_a_store_and_some_data(cli, free, panel, tmp_path):
    assert "An update needs rows" in cli.refusal("update {}", free)
    assert "does not exist" in cli.refusal("update {} {}", tmp_path / "absent", panel)
    assert "not a fwdint store" in cli.refusal("update {} {}", panel, free)
    assert not list(tmp_path.iterdir())


def test_a_monthly_run_with_events_macro_and_config(cli, write, split, panel, tmp_path):
    rows, events, macro = (write(table, f"{index}.csv") for index, table in enumerate(split))
    store, config = tmp_path / "store", tmp_path / "read.toml"
    config.write_text('events = "1.csv"\nmacro = "2.csv"\ncovariates = "x1, rate"\ngrace = 2\n')
    cli(FREE + "--config {} --until 2002-03", rows, store, config)
    assert "no exit information" in cli.refusal("update {} {} --macro {}", store, rows, macro)
    assert "'rate' for 2002-04" in cli.refusal("update {} {} --events {}", store, rows, events)
    cli("update {} {} --events {} --macro {} --until 2002-04", store, rows, events, macro)
    cli("update {} {} --config {}", store, rows, config)
    assert cli("info {}", store).json()["grace"] == 2
    cli(FREE + "--covariates x1,rate", panel, tmp_path / "direct")
    # Newton's method stops within 1e-7 standard errors, wherever it starts.
    tables = [cli.table("predict {}", path) for path in (store, tmp_path / "direct")]
    assert_frame_equal(*tables, rtol=1e-6)
    config.write_text("grace = 5")
    assert "fitted with 2" in cli.refusal("update {} {} --config {}", store, rows, config)


def test_rows_are_revised_and_removed(cli, free, frame, write, copy):
    store = copy(free)
    defaults = frame.query("event == 1 and date < '2002-03'").head(3)
    assert (
        "3 reclassified events" in cli("update {} {}", store, write(defaults.assign(event=2))).err
    )
    assert "removed rows" in cli("update {} --remove {}", store, write(defaults[["firm"]])).err
    before, after = cli("info {}", free).json(), cli("info {}", store).json()
    assert (after["firms"], after["defaults"]) == (before["firms"] - 3, before["defaults"] - 3)


def test_rebuild_renews_the_recursive_estimates(cli, smc, frame, write, copy):
    store = copy(smc)
    riskiest = frame.query("event == 1 and date < '2002-03'").nsmallest(40, "x1")
    assert "--rebuild" in cli("update {} {}", store, write(riskiest.assign(event=2))).err
    assert "--rebuild" in cli("intervals {}", store).err
    assert "snapshot 0003-" in cli("update {} --rebuild", store).err
    assert cli("info {}", store).json()["staleness"] == 0
    assert "--rebuild" not in cli("intervals {}", store).err


@pytest.mark.parametrize("model", ["dsw", "dsw-free"])
def test_other_exits_may_first_appear_in_an_update(cli, frame, write, tmp_path, model):
    frame.loc[(frame["event"] == 2) & (frame["date"] < "2001-06"), "event"] = 0
    file, store = write(frame), tmp_path / "store"
    assert "no other exits" in cli("check {} --until 2001-06", file).err
    command = "fit {} --store {} --model {} --horizon 3 --particles 200 --covariates x1"
    assert "no other exits" in cli(command + " --until 2001-06", file, store, model).err
    assert not cli.table("predict {}", store)["other_exit"].any()
    assert set(cli.table("intervals {}", store)["intensity"]) == {"default"}
    assert "first other exits" in cli("update {} {}", store, file).err
    assert (cli.table("predict {}", store)["other_exit"] > 0).all()
    assert set(cli.table("intervals {}", store)["intensity"]) == {"default", "other"}


def test_earlier_pds_come_back_exactly(cli, smc, panel, copy):
    store, predict = copy(smc), "predict {} --level 0.9 --format csv"
    first = cli(predict, store).out
    cli("update {} {} --until 2002-04", store, panel)
    second = cli(predict, store).out
    history = cli.table("history {}", store)
    assert list(history)[:2] == ["snapshot", "as_of"] and list(history["current"]) == [False, True]
    assert list(history["as_of"]) == ["2002-03", "2002-04"] and first != second
    assert "NaN" not in cli("history {}", store).out
    for snapshot in ("1", history["snapshot"][0]):
        assert cli(predict + " --snapshot {}", store, snapshot).out == first
    for command in ("intervals", "wald", "info"):
        assert cli(command + " {} --snapshot 1", store).out == cli(command + " {}", smc).out

    assert list(cli.table("rollback {} 1", store)["as_of"]) == ["2002-03"]
    assert cli(predict, store).out == first
    cli("update {} {} --until 2002-04", store, panel)
    assert cli(predict, store).out == second

    assert "Deleted 0001-" in cli("prune {} --keep 1", store).err
    assert "nothing to delete" in cli("prune {} --keep 1", store).err
    assert cli(predict, store).out == second
    assert "pruned" in cli.refusal("predict {} --snapshot 1", store)
    assert "pruned" in cli.refusal("rollback {} 2", store)
    assert "1 or more" in cli.refusal("prune {} --keep 0", store)
