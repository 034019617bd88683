"""`check`, and the reading options."""

import pytest


def test_check_counts_what_is_in_the_file(cli, panel, frame):
    result = cli("check {} --format json", panel)
    expected = {
        "rows": len(frame),
        "firms": 400,
        "defaults": (frame["event"] == 1).sum(),
        "other_exits": (frame["event"] == 2).sum(),
        "as_of": "2002-06",
        "frequency": "monthly",
        "covariates": ["x1", "x2", "rate"],
    }
    assert result.json().items() >= expected.items() and result.err == ""
    assert cli("check {}", panel).out.split()[:2] == ["rows", str(len(frame))]
    assert list(cli.table("check {}", panel)) == ["key", "value"]


def test_check_takes_the_reading_options(cli, write, split):
    files = [write(table, f"{index}.csv") for index, table in enumerate(split)]
    flags = "--covariates rate,x1 --grace 2 --frequency monthly --until 2001-06 --format json"
    found = cli("check {} --events {} --macro {} " + flags, *files).json()
    assert (found["covariates"], found["grace"], found["as_of"]) == (["rate", "x1"], 2, "2001-06")
    events = split[1].query("date <= '2001-06'")
    assert found["defaults"] == (events["event"] == 1).sum()


def test_a_warning_is_a_notice_and_not_a_failure(cli, write, frame):
    result = cli("check {} --format json", write(frame.query("date != '2001-01'")))
    assert result.err.count("Warning: ") == 1 and "2001-01" in result.err
    assert result.json()["censored_firms"] > 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--covariates x1,size", "no covariate 'size'"),
        ("--covariates x1,x1", "more than once"),
        ("--group sector", "no column 'sector'"),
        ("--frequency weekly", "not 'weekly'"),
        ("--grace -1", "grace must be"),
        ("--grace soon", "--grace"),
        ("--until someday", "Cannot use the date"),
        ("--until 1990-01", "starts in 2000-01"),
        ("--events absent.csv", "Cannot read the events file"),
        ("--macro absent.csv", "Cannot read the macro file"),
        ("--config absent.toml", "Could not read absent.toml"),
        ("--colour", "No such option"),
    ],
)
def test_check_refuses_bad_options(cli, panel, flags, words):
    assert words in cli.refusal("check {} " + flags, panel)


def test_config_paths_are_relative_to_it_and_flags_win(cli, write, split, tmp_path):
    rows, _, _ = (write(table, f"{index}.csv") for index, table in enumerate(split))
    config = tmp_path / "read.toml"
    text = 'events = "1.csv"\nmacro = "2.csv"\ncovariates = ["rate", "x2"]\ngrace = 3\n'
    config.write_text(text, encoding="utf-8-sig")
    found = cli("check {} --config {} --format json", rows, config).json()
    assert (found["covariates"], found["grace"]) == (["rate", "x2"], 3)
    found = cli("check {} --config {} --grace 0 --covariates x1 --format json", rows, config).json()
    assert (found["covariates"], found["grace"]) == (["x1"], 0)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (b"horizon = 3", "unknown key 'horizon'"),
        (b'grace = "3"', "must be a whole number"),
        (b"macro = 3", "text in quotes"),
        (b"group = industry", "not TOML"),
        (b'group = "\xe9"', "not TOML in UTF-8"),
    ],
)
def test_a_bad_config_is_refused(cli, panel, tmp_path, text, words):
    (tmp_path / "read.toml").write_bytes(text)
    assert words in cli.refusal("check {} --config {}", panel, tmp_path / "read.toml")
