"""From a name in the catalogue to a model, and from a store to a fit, of either family."""

from typing import Any

from fwdint import store
from fwdint.catalogue import MODELS, find_model
from fwdint.data import Panel
from fwdint.errors import StoreError
from fwdint.fitting.fit import Fit
from fwdint.forward.model import ForwardModel
from fwdint.spot.model import SpotModel
from fwdint.store.layout import StorePath

Model = ForwardModel | SpotModel

_CLASSES: dict[str, type[Model]] = {"forward": ForwardModel, "spot": SpotModel}


def make_model(name: str, horizon: int, **settings: Any) -> Model:
    """The model of that name, with keywords of its family's class."""
    return _CLASSES[find_model(name).family](name, horizon, **settings)


def load(path: StorePath, snapshot: str | int | None = None) -> Fit:
    """Read a saved fit.

    Parameters
    ----------
    path
        The store's folder.
    snapshot
        An id from `history`, or its number. By default, the current snapshot.

    Returns
    -------
    Fit
        A `ForwardFit` or a `SpotFit`.

    Raises
    ------
    StoreError
        If the store is missing, damaged, or written by a later release.

    Examples
    --------
    >>> import fwdint, tempfile
    >>> panel = fwdint.simulate(400, 36, frailty=0, default_rate=0.1).panel()
    >>> fit = fwdint.SpotModel("spot").fit(panel)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     snapshot = fit.save(f"{folder}/model.zarr")
    ...     loaded = fwdint.load(f"{folder}/model.zarr")
    >>> loaded.coefficients().equals(fit.coefficients())
    True
    """
    wanted = None if snapshot is None else str(snapshot)
    snapshot_id, content = store.read(path, wanted, last_key_first=True)
    meta = content.meta
    if meta["model"] not in MODELS or "fit" not in meta:
        raise StoreError(
            f"{path} holds the model {meta['model']!r}, which this release does not know. "
            "Upgrade fwdint."
        )
    model = make_model(**meta["fit"]["settings"])
    fit = model._restore(Panel._from_tables(content.tables, meta["panel"]), content)
    fit._mark_loaded(snapshot_id, meta)
    return fit
