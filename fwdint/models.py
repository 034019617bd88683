"""`load`: from a store to a fit of whichever family wrote it."""

from fwdint import store
from fwdint.data import Panel
from fwdint.errors import StoreError
from fwdint.fitting.fit import Fit
from fwdint.forward import model as forward
from fwdint.forward.settings import NAMES as FORWARD_NAMES
from fwdint.spot import model as spot
from fwdint.spot.settings import NAMES as SPOT_NAMES
from fwdint.store.layout import StorePath


def load(path: StorePath, snapshot: str | int | None = None) -> Fit:
    """The store's current fit, or that of a `snapshot`: an id from `history`, or its number."""
    snapshot_id, content = store.read(path, None if snapshot is None else str(snapshot))
    meta = content.meta
    if meta["model"] not in (*FORWARD_NAMES, *SPOT_NAMES) or "fit" not in meta:
        raise StoreError(
            f"{path} holds the model {meta['model']!r}, which this release does not know. "
            "Upgrade fwdint."
        )
    family = spot if meta["model"] in SPOT_NAMES else forward
    fit: Fit = family.restore(Panel._from_tables(content.tables, meta["panel"]), content)
    fit._mark_loaded(snapshot_id, meta)
    return fit
