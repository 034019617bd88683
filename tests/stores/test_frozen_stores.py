"""A store written by any release opens, whole, in this one. Never write these stores again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import fwdint
from fwdint.store import FORMAT_VERSION, read_meta

HERE = Path(__file__).parent
STORES = sorted(pointer.parent for pointer in HERE.glob("format-*/*/fwdint.json"))

# The fits are too small for healthy diagnostics.
pytestmark = pytest.mark.filterwarnings("ignore::fwdint.FwdintWarning")


def coefficients(fit):
    return fit.coefficients() if isinstance(fit, fwdint.SpotFit) else fit.curves()


def test_every_format_has_its_stores():
    formats = {store.parent.name for store in STORES}
    assert formats == {f"format-{version + 1}" for version in range(FORMAT_VERSION)}


@pytest.mark.parametrize("frozen", STORES, ids=lambda store: f"{store.parent.name}-{store.name}")
def test_it_loads_predicts_and_updates(frozen, tmp_path):
    expected = json.loads((frozen.parent / "expected.json").read_text())[frozen.name]
    store = shutil.copytree(frozen, tmp_path / "store")
    fit = fwdint.load(store)
    assert expected["summary"].items() <= fit.panel.summary().items()
    np.testing.assert_array_equal(coefficients(fit), expected["curves"])
    # Single-precision sums, and 4,096 simulated paths should the generator's stream change.
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], rel=1e-4)
    pds = fit.predict(3).set_index("firm")["pd"]
    assert pds[list(expected["pds"])].to_dict() == pytest.approx(expected["pds"], rel=0.01)
    assert fwdint.load(store, 1).as_of == "2001-12"
    assert f"format-{read_meta(store)[1]['store']['format']}" == frozen.parent.name

    if frozen.name == "recipe":
        roles = ("source", "events", "macro")
        later = fit.update(**{role: frozen.parent / f"recipe_{role}.csv" for role in roles})
        # The covariates are built on loading, and the raw files read as the store remembers.
        for own, key in ((fit, "sums"), (later, "sums_after_update")):
            sums = dict(zip(own.panel.covariates, own.panel.values.sum(axis=0), strict=True))
            assert sums == pytest.approx(expected[key], abs=1e-9)  # rounding
        dates = ["2001-12", "2002-02", "2002-03"]
    else:
        later = fit.update(frozen.parent / "next_month.csv")
        dates = ["2001-12", "2002-01", "2002-02"]
    later.save(store)
    assert list(fwdint.history(store)["as_of"]) == dates
    assert np.isfinite(coefficients(fwdint.load(store))).all()
