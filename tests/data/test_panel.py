import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

from fwdint.data import Panel, read_panel, simulate
from fwdint.errors import InputError


@pytest.fixture(scope="module")
def frame():
    frame = simulate(40, 12, industries=3, default_rate=0.3).frame
    return frame.replace({"F01": "Société Générale 株式会社 " + "x" * 300})


@pytest.fixture(scope="module")
def panel(frame):
    return read_panel(frame, group="industry")


def test_rows_are_sorted_by_date_then_name_whatever_the_file_order(frame, panel):
    shuffled = read_panel(frame.sample(frac=1, random_state=0), group="industry")
    expected = frame.sort_values(["date", "firm"])
    assert shuffled == panel
    assert shuffled.sources == panel.sources
    assert shuffled.firms[shuffled.firm].tolist() == expected.firm.tolist()
    assert shuffled.groups.tolist() == expected.industry.tolist()
    np.testing.assert_array_equal(shuffled.values, expected[["x1", "x2", "rate"]])


def test_types_and_immutability(panel):
    arrays = (panel.values, panel.firm, panel.period, panel.at_risk, panel.outcome)
    assert [a.dtype.name for a in arrays] == ["float64", "int32", "int32", "int32", "int8"]
    assert not any(array.flags.writeable for array in arrays)
    with pytest.raises(dataclasses.FrozenInstanceError):
        panel.values = None
    assert json.loads(json.dumps(panel.summary()))["firms"] == 40
    assert "40 firms" in repr(panel)


def test_select_keeps_common_columns_as_series(frame, panel):
    selected = panel.select(["x2"])
    assert selected == read_panel(frame, group="industry", covariates=["x2"])
    np.testing.assert_array_equal(selected.values, panel.values[:, [1]])
    np.testing.assert_array_equal(
        selected.series(["rate"])[:, 0], frame.groupby("date").rate.first()
    )
    assert panel.select([]).values.shape == (len(frame), 0)
    assert panel.series([]).shape == (12, 0)


def test_select_and_series_refuse_by_name(panel):
    with pytest.raises(InputError, match="no covariate 'size'"):
        panel.select(["size"])
    with pytest.raises(InputError, match="no series 'size'"):
        panel.series(["size"])
    with pytest.raises(InputError, match="'x1' differs between firms on 2000-01"):
        panel.series(["x1"])


def test_until_a_later_date_changes_nothing(panel):
    assert panel.until("2030-01") == panel


@pytest.mark.parametrize("side_files", [False, True])
def test_tables_and_options_rebuild_the_panel(frame, panel, side_files):
    if side_files:
        exits = frame[frame.event.fillna(0) > 0][["firm", "date", "event"]]
        exits["date"] = pd.PeriodIndex(exits.date, freq="M") + 1
        macro = frame[["date", "rate"]].drop_duplicates()
        rows = frame.drop(columns=["event", "rate"])
        panel = read_panel(rows, events=exits, macro=macro, group="industry", grace=2)
    tables = {}
    for name, table in panel._tables().items():
        assert table.index.is_unique
        flat = table.reset_index().sample(frac=1, random_state=0)
        tables[name] = flat[flat.columns[::-1]].set_index(list(table.index.names))
    rebuilt = Panel._from_tables(tables, json.loads(json.dumps(panel._options())))
    assert rebuilt == panel
    assert rebuilt.sources == panel.sources
    np.testing.assert_array_equal(rebuilt.values, panel.values)
    np.testing.assert_array_equal(rebuilt.at_risk, panel.at_risk)


def test_broken_tables_are_refused(panel):
    tables, rows = panel._tables(), panel._tables()["rows"]
    for broken, message in [
        (rows.drop(columns="x1"), "lack 'x1'"),
        (rows.reset_index(), "lack 'the index"),
        (pd.concat([rows, rows]), "repeat a key"),
    ]:
        with pytest.raises(InputError, match=message):
            Panel._from_tables({**tables, "rows": broken}, panel._options())
