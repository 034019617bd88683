"""What one family has and the other lacks comes with a reason."""

from pathlib import Path

import pytest

import fwdint

STORES = Path(__file__).parents[1] / "stores" / "format-1"


@pytest.mark.parametrize(
    ("store", "other", "family"),
    [("smc", fwdint.SpotFit, "spot"), ("spot", fwdint.ForwardFit, "forward")],
)
def test_a_member_of_the_other_family_says_why_it_is_missing(store, other, family):
    fit = fwdint.load(STORES / store)
    missing = {name for name in dir(other) if name[0] != "_"} - set(dir(fit))
    assert missing
    for name in missing:
        with pytest.raises(AttributeError, match=f"Only {family} models have `{name}`. (A|For) "):
            getattr(fit, name)
    with pytest.raises(AttributeError, match="has no attribute 'misspelt'"):
        _ = fit.misspelt
