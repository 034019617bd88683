"""Recipes, against cases worked by hand and the same steps in pandas."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fwdint
from fwdint import FwdintWarning, InputError, Panel, SpotModel, read_panel

pytestmark = pytest.mark.filterwarnings("ignore:.*outside every spell")

MONTHS = pd.period_range("2000-01", periods=40, freq="M").astype(str)
CALIBRATION = "2001-06"
BUILDS = {
    "level_trend": "x,rate",
    "trailing_return": "price,index",
    "trailing_periods": 4,
    "winsorize": 0.05,
    "categories": "sector",
}
RECIPES = {
    "column": BUILDS | {"missing": "last,median"},
    "column, dropping": BUILDS | {"missing": "drop", "reporting_lag": 2, "grace": 1},
    "column, mixed": BUILDS
    | {"missing": "drop", "statement_columns": "x", "carry": 2, "reporting_lag": 1},
    "lag": BUILDS | {"missing": "last", "lag": 2},
    "lag, with grace": {"missing": "median", "lag": 1, "grace": 2, "categories": "sector"},
    "statements": BUILDS | {"missing": "last", "carry": 5, "reporting_lag": 2},
    "statements, short": BUILDS | {"missing": "median", "carry": 2, "after_exit": "drop"},
}


def table(header, text):
    return pd.DataFrame([line.split(",") for line in text.split()], columns=header.split(","))


def frame_of(panel):
    keys = {"firm": panel.firms[panel.firm], "date": [panel.label(p) for p in panel.period]}
    columns = dict(zip(panel.covariates, panel.values.T, strict=True))
    return pd.DataFrame(keys | columns | {"at_risk": panel.at_risk, "outcome": panel.outcome})


def listed(panel, *columns):
    frame = frame_of(panel).sort_values(["firm", "date"])
    return list(frame[["firm", "date", *columns]].itertuples(index=False, name=None))


@pytest.fixture(scope="module")
def world():
    """Rows with gaps and blanks, exits dated when they happened, and macro series."""
    rng, rows, exits = np.random.default_rng(0), [], []
    for firm in range(80):
        start = 0 if firm < 40 else int(rng.integers(0, 30))
        stop = 39 if firm < 15 else min(start + int(rng.integers(3, 50)), 39)
        for month in range(start, stop):
            if month == stop - 1 or rng.random() > 0.05:
                x = rng.standard_t(5) if rng.random() > 0.1 else np.nan
                sector = rng.choice(["a", "b", "c", ""], p=[0.25, 0.5, 0.2, 0.05])
                rows.append((f"F{firm}", MONTHS[month], x, rng.uniform(1, 2), sector, month))
        if stop < 39:
            exits.append((f"F{firm}", MONTHS[stop], 1 + firm % 2, stop))
    before = pd.period_range("1999-01", MONTHS[-1], freq="M").astype(str)
    macro = pd.DataFrame({"date": before, "rate": rng.random(52), "index": 1 + rng.random(52)})
    return (
        pd.DataFrame(rows, columns=["firm", "date", "x", "price", "sector", "month"]),
        pd.DataFrame(exits, columns=["firm", "date", "event", "month"]),
        macro,
    )


def files(world, name):
    """The world's files in the form that a recipe is for."""
    rows, exits, macro = world
    events = None
    if name.startswith("statements"):
        rows = rows[(rows["month"] + rows["firm"].str[1:].astype(int)) % 3 == 0]
        # An entry for each month says that its events are all known.
        quiet = pd.DataFrame({"firm": "F0", "date": MONTHS[:39], "event": 0})
        events = pd.concat([exits.drop(columns="month"), quiet])
    elif name.startswith("lag"):
        rows = pd.concat([rows.assign(event=0), exits.assign(x=99.0, price=99.0, sector="a")])
    else:
        ahead = exits.assign(month=exits["month"] - 1).drop(columns="date")
        rows = rows.merge(ahead, how="left").fillna({"event": 0})
    return rows.drop(columns="month"), {"events": events, "macro": macro}


def read(world, name, **options):
    rows, others = files(world, name)
    return read_panel(rows, **others, **RECIPES[name], **options)


def assert_same(one, other):
    assert one == other and (one.covariates, one.as_of) == (other.covariates, other.as_of)
    pd.testing.assert_frame_equal(frame_of(one), frame_of(other), check_exact=True)


def test_statements_are_carried_from_their_lag_until_stale_replaced_or_gone():
    rows = table(
        "firm,date,x", "A,2019-12,1 A,2020-02,2 A,2020-08,3 B,2019-12,4 C,2020-01,5 C,2020-09,6"
    )
    events = table("firm,date,event", "B,2020-04,default A,2020-10,0")
    with pytest.warns(FwdintWarning, match="no rows in 3 of its periods"):
        panel = read_panel(rows, events=events, carry=3, reporting_lag=2, grace=0)
    assert listed(panel, "x", "outcome") == [
        *[("A", f"2020-{month:02}", x, 0) for month, x in [(2, 1), (3, 1), (4, 2), (5, 2), (6, 2)]],
        ("A", "2020-10", 3, 0),
        *[("B", f"2020-0{month}", 4, 1) for month in (2, 3)],
        *[("C", f"2020-0{month}", 5, 0) for month in (3, 4, 5)],
    ]
    assert panel.dropped().to_numpy().tolist() == [
        ["row", "C", "2020-09", "not yet in use on the as-of date"]
    ]


@pytest.mark.parametrize(
    ("date", "frequency", "expected"),
    [
        ("2019", None, ["2020-01", "2020-02"]),
        ("2019Q4", None, ["2020-01", "2020-02"]),
        ("2019-12-31", None, ["2020-01", "2020-02"]),
        ("2019", "quarterly", ["2020Q1", "2020Q2"]),
    ],
)
def test_a_year_or_a_quarter_is_dated_at_its_end(date, frequency, expected):
    rows, events = table("firm,date,x", f"A,{date},1"), table("firm,date,event", "A,2020-09,0")
    panel = read_panel(rows, events=events, carry=2, reporting_lag=1, frequency=frequency)
    assert list(frame_of(panel)["date"]) == expected


def test_statements_labelled_by_their_first_day_get_a_warning():
    rows = table("firm,date,x", "A,2019-01-01,1 A,2020-01-01,2")
    with pytest.warns(FwdintWarning, match="first day of a year"):
        read_panel(rows, events=table("firm,date,event", "A,2020-06,1"), carry=12)


def test_statement_columns_are_lagged_and_the_others_are_not():
    rows = table("firm,date,event,x,y", "A,1,0,1,1 A,2,0,,2 A,3,0,,3 A,4,0,4,4 A,5,1,,5")
    options = {"statement_columns": "x", "carry": 2, "reporting_lag": 1, "frequency": "monthly"}
    with pytest.raises(InputError, match=r"'x' has no value for firm 'A' on 1 .*--missing"):
        read_panel(rows, **options)
    with pytest.warns(FwdintWarning, match="no rows in 1 of its periods"):
        panel = read_panel(rows, missing="drop", **options)
    assert listed(panel, "x", "y") == [("A", "2", 1, 2), ("A", "3", 1, 3), ("A", "5", 4, 5)]


def test_a_lag_gives_the_panel_that_was_dated_properly():
    clean = fwdint.simulate(60, 12, default_rate=0.6, other_exit_rate=0.4).frame
    last = clean[(clean["event"] > 0) & (clean["date"] < "2000-12")]
    later = (pd.PeriodIndex(last["date"], freq="M") + 1).astype(str)
    shifted = pd.concat([clean.assign(event=0), last.assign(date=later, x1=1e3)])
    one, other = read_panel(shifted, lag=1), read_panel(clean, until="2000-12")
    assert one.summary()["defaults"] > 10 and one.summary() == other.summary()
    pd.testing.assert_frame_equal(frame_of(one), frame_of(other))


def test_levels_returns_fills_bounds_and_indicators_match_pandas(world):
    rows, _, macro = world
    panel = read(world, "column", calibrate_until=CALIBRATION)
    wide = {
        name: rows.pivot(index="date", columns="firm", values=name).reindex(MONTHS)
        for name in ("x", "price", "sector")
    }
    present = wide["price"].notna()
    x = wide["x"].ffill().where(present)
    level = x.rolling(4, min_periods=1).mean().where(x.notna())
    made = {"x_level": level, "x_trend": x - level}
    made["price_return"] = wide["price"] / wide["price"].shift(4) - 1
    built = frame_of(panel)
    at = present.index.get_indexer(built["date"]), present.columns.get_indexer(built["firm"])
    assert len(built) == len(rows)
    for name, values in made.items():
        known = pd.Series(values.to_numpy()[at])
        early = known[built["date"] < CALIBRATION]
        expected = known.fillna(early.median()).clip(*early.quantile([0.05, 0.95]))
        assert_allclose(built[name], expected, atol=1e-12)  # rounding
    sector = wide["sector"].where(wide["sector"] != "").ffill().to_numpy()[at]
    assert_array_equal(built[["sector=a", "sector=c"]], np.c_[sector == "a", sector == "c"])
    series = macro.set_index("date")
    trend = series["rate"] - series["rate"].rolling(4).mean()
    assert_allclose(built["rate_trend"], trend[built["date"]], atol=1e-12)
    assert_allclose(built["index_return"], series["index"].pct_change(4)[built["date"]], atol=1e-12)
    assert panel.covariates == (
        *("x_level", "x_trend", "price_return", "sector=a", "sector=c"),
        *("rate_level", "rate_trend", "index_return"),
    )


def test_indicators_and_common_series_are_not_clipped():
    frame = fwdint.simulate(100, 12).frame
    frame["flag"] = np.arange(len(frame)) % 500 == 0
    plain, clipped = read_panel(frame), read_panel(frame, winsorize=0.2)
    assert (plain.values != clipped.values).any(axis=0).tolist() == [True, True, False, False]


@pytest.mark.parametrize("name", RECIPES)
def test_updates_of_raw_rows_give_the_panel_read_at_once(world, name):
    rows, others = files(world, name)
    first = panel = read(world, name, until=CALIBRATION)
    for before, date in [(CALIBRATION, "2001-07"), ("2001-07", "2002-02")]:
        panel = Panel._from_tables(panel._tables(), json.loads(json.dumps(panel._options())))
        news = rows[rows["date"].between(before, date)]
        panel, _ = panel.merge(news, **others, until=date)
        assert_same(panel, read(world, name, until=date, calibrate_until=CALIBRATION))
    whole = read(world, name, calibrate_until=CALIBRATION)
    assert_same(first.merge(rows, **others)[0], whole)
    assert_same(first.merge(read(world, name))[0], whole)
    assert not whole.merge(rows, **others)[1]


@pytest.mark.parametrize("name", RECIPES)
def test_nothing_looks_ahead(world, name):
    rows, others = files(world, name)
    later = rows["date"] > CALIBRATION
    rows = rows.assign(x=rows["x"] + 5 * later, sector=rows["sector"].mask(later, "z"))
    changed = read_panel(rows, **others, **RECIPES[name])
    then = read(world, name, until=CALIBRATION)
    assert_same(changed.until(CALIBRATION), then)
    whole = read(world, name, calibrate_until=CALIBRATION)
    assert_array_equal(whole.values[: len(then.values)], then.values)


def test_a_revision_leaves_the_bounds_frozen(world):
    rows, _ = files(world, "column")
    panel = read(world, "column")
    revised, changes = panel.merge(rows.assign(x=3 * rows["x"]))
    assert changes.revised_rows == rows["x"].notna().sum()
    assert revised.values[:, 0].max() == panel.values[:, 0].max()
    assert (revised.values[:, 0] != panel.values[:, 0]).any()


@pytest.mark.filterwarnings("ignore:.*cannot be scored")
@pytest.mark.parametrize("name", RECIPES)
def test_raw_rows_are_scored_as_the_fitted_ones(world, name):
    rows, _ = files(world, name)
    panel = read(world, name, until="2002-06")
    terms = dict.fromkeys(("intercept", *panel.covariates), -0.3)
    fit = SpotModel().given(panel, terms)
    expected = fit.predict(1, paths=2)
    rows = rows[rows["date"] <= "2002-06"].drop(columns="event", errors="ignore")
    latest = rows.sort_values("date").groupby("firm").tail(1)
    for source in (rows, latest, read(world, name)):
        scored = fit.predict(1, panel=source, date="2002-06", paths=2)
        pd.testing.assert_frame_equal(scored, expected, check_exact=True)
    pd.testing.assert_frame_equal(fit.predict(1, panel=rows, paths=2), expected)


def test_a_new_month_is_scored_as_an_update_would_have_it(world):
    rows, others = files(world, "column, dropping")
    panel = read(world, "column, dropping", until="2002-06")
    terms = dict.fromkeys(("intercept", *panel.covariates), -0.3)
    fit, month = SpotModel().given(panel, terms), rows[rows["date"] == "2002-07"]
    with pytest.warns(FwdintWarning, match="firms of .* cannot be scored on 2002-07"):
        scored = fit.predict(1, panel=month, macro=others["macro"], paths=2)
    later = SpotModel().given(panel.merge(rows, **others, until="2002-07")[0], terms)
    pd.testing.assert_frame_equal(scored, later.predict(1, paths=2))
    with pytest.raises(InputError, match="no value of 'rate_level' for 2002-07"):
        fit.predict(1, panel=month[month["firm"].isin(scored["firm"])])
    with pytest.raises(InputError, match="other options for its covariates"):
        fit.predict(1, panel=read(world, "column"))


@pytest.mark.filterwarnings("ignore:.*more than one period after")
def test_a_column_stands_for_its_covariates_and_keeps_its_rows(world):
    panel = read(world, "column, dropping")
    chosen = panel.select(["sector", "x_trend"])
    assert chosen.covariates == ("sector=a", "sector=c", "x_trend")
    assert_array_equal(chosen.values, panel.values[:, [3, 4, 1]])
    assert_same(Panel._from_tables(chosen._tables(), chosen._options()), chosen)
    fit = SpotModel(covariates=["x"], other_covariates=["sector"]).fit(panel)
    assert (fit.model.covariates, fit.model.other_covariates) == (
        ("x_level", "x_trend"),
        ("sector=a", "sector=c"),
    )


def test_a_new_level_counts_as_the_base_with_a_warning():
    rows = table("firm,date,event,Kind", "A,2019,0,a B,2019,0,b C,2019,0,b")
    panel = read_panel(rows, categories="kind", group="kind")
    with pytest.warns(FwdintWarning, match="no level 'c' before 2020.*count as 'b'"):
        panel, _ = panel.merge(table("firm,date,event,kind", "A,2020,0,c"))
    assert (panel.covariates, panel.values[:, 0].tolist()) == (("kind=a",), [1, 0, 0, 0])
    assert panel.groups.tolist() == ["a", "b", "b", "c"]


def test_outliers_are_named_when_read_and_when_merged():
    frame = fwdint.simulate(100, 12).frame
    wild = frame.assign(x2=frame["x2"].mask(frame.index == frame.index[-1], 500))
    with pytest.warns(FwdintWarning, match="'x2' has extreme outliers in 1 row.*500"):
        read_panel(wild)
    with pytest.warns(FwdintWarning, match="'x2' has extreme outliers"):
        merged, _ = read_panel(frame).merge(wild)
    assert merged.merge(frame.head(1).assign(x1=0))[1].revised_rows == 1
    assert read_panel(wild, winsorize=0.01).values[:, 1].max() < 4


def test_a_covariate_that_reveals_the_event_is_named():
    frame = fwdint.simulate(200, 12, default_rate=0.3).frame
    failing = frame["event"].eq(1).fillna(False).astype(float)
    for leak in (-failing + 0.1 * frame["x1"], failing.groupby(frame["firm"]).transform("max")):
        with pytest.warns(FwdintWarning, match="'leak' all but reveals the event"):
            read_panel(frame.assign(leak=leak))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"carry": 0}, "--carry must be a whole number of periods from 1 to 120"),
        ({"reporting_lag": -1}, "--reporting-lag must be"),
        ({"winsorize": 1}, "share clipped in each tail"),
        ({"missing": "mean"}, "--missing must be"),
        ({"after_exit": "yes"}, "keep or drop"),
        ({"trailing_periods": 3}, "window of --level-trend"),
        ({"level_trend": "z"}, "no column 'z' for --level-trend"),
        ({"level_trend": "x", "categories": "x"}, "is a category"),
        ({"level_trend": "y"}, "'y_level' has the name of a covariate"),
        ({"trailing_return": "x"}, "'x' is -1 for firm 'A' on 2020.*above 0"),
        ({"carry": 12}, "has an event column, which cannot date"),
        ({"carry": 12, "lag": 1}, "--lag reads an event column"),
        ({"reporting_lag": 5}, "No row is left"),
        ({"winsorize": 0.1, "calibrate_until": 2030}, "calibration date must be from 2020 to 2021"),
        ({"level_trend": "x", "covariates": ["x_return"]}, "no covariate 'x_return'"),
        ({"winsorise": 0.1}, "no option 'winsorise'.*winsorize"),
    ],
)
def test_bad_recipes_are_refused(options, message):
    rows = table("firm,date,event,x,y,y_level", "A,2019,0,1,1,1 A,2020,0,-1,1,1")
    with pytest.raises(InputError, match=message):
        read_panel(rows, **options)


def test_missing_values_and_too_many_levels_are_refused_with_the_remedy():
    with pytest.raises(InputError, match=r"is missing.*--missing"):
        read_panel(table("firm,date,event,x", "A,2019,0,1 B,2019,0,"))
    rows = pd.DataFrame({"firm": range(101), "date": 2019, "event": 0, "kind": range(101)})
    with pytest.raises(InputError, match="101 levels, over the limit of 100"):
        read_panel(rows, categories="kind")


def test_a_group_that_is_a_covariate_is_lagged_like_the_others():
    rows = table("firm,date,event,grade", "A,2018,0,a A,2019,0,a A,2020,1,c B,2018,0,c B,2019,0,c")
    grouped, plain = (
        read_panel(rows, categories="grade", reporting_lag=1, group=group)
        for group in ("grade", None)
    )
    expected = [("A", "2019", 0), ("A", "2020", 0), ("B", "2019", 1)]
    assert listed(grouped, "grade=c") == listed(plain, "grade=c") == expected


def test_a_column_that_the_recipe_passed_by_cannot_become_a_covariate():
    text = "A,2018,0,1,0,5 B,2018,0,2,0,5 A,2019,1,3,9,6 B,2019,0,4,0,6"
    panel = read_panel(table("firm,date,event,x,flag,rate", text), covariates="x", reporting_lag=1)
    with pytest.raises(InputError, match="'flag' was not among the covariates"):
        panel.select(["flag"])
    assert panel.select(["rate"]).values.tolist() == [[6], [6]]


def test_a_lag_does_not_take_blank_events_for_survival():
    rows = table("firm,date,event,x", "A,2019,0,1 B,2019,0,2 A,2020,,1 B,2020,,2")
    with pytest.raises(InputError, match="every event dated 2020 is blank"):
        read_panel(rows, lag=1, grace=1)
    panel = read_panel(rows.assign(event=["0", "0", "0", ""]), lag=1)
    merged, changes = panel.merge(rows.assign(event=0))
    assert changes.revised_rows == 1
    assert (panel.at_risk.tolist(), merged.at_risk.tolist()) == ([1, 0, 0, 0], [1, 1, 0, 0])


def test_a_default_that_waited_for_its_date_is_named_again_if_it_is_lost():
    rows = table("firm,date,x", "A,2018,1 B,2018,2 A,2019,1 A,2020,1")
    events = table("firm,date,event", "B,2021,default")
    with pytest.warns(FwdintWarning, match="after the as-of date"):
        panel = read_panel(rows[:3], events=events, grace=0)
    with pytest.warns(FwdintWarning, match="silent for longer than the grace"):
        panel.merge(rows, events=events)


def test_a_calibration_date_with_nothing_to_learn_gets_a_warning():
    rows = table("firm,date,event,x", "A,2019,0,1 A,2020,0,2")
    with pytest.warns(FwdintWarning, match="--calibrate-until changes nothing"):
        read_panel(rows, calibrate_until=2020)


@pytest.mark.parametrize("part", ["recipe", "learnt", "dialect"])
def test_a_stored_option_of_a_later_release_is_refused(world, part):
    panel = read(world, "column")
    options = panel._options()
    options[part]["novelty"] = 1
    with pytest.raises(fwdint.StoreError, match=r"'novelty'.*Upgrade"):
        Panel._from_tables(panel._tables(), options)


def test_a_month_without_statements_moves_on_with_its_events():
    rows = table("firm,date,x", "A,2019-12,1 B,2019-12,2")
    panel = read_panel(rows, events=table("firm,date,event", "B,2020-01,1"), carry=12)
    for source in (None, rows[:0]):
        merged, _ = panel.merge(source, events=table("firm,date,event", "A,2020-02,0"))
        assert [row[1] for row in listed(merged) if row[0] == "A"][-1] == "2020-02"
