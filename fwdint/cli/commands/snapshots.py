"""Commands about a store's snapshots."""

from typing import Annotated

from typer import Argument, Option

import fwdint
from fwdint.cli import options
from fwdint.cli.output import after_saving, notice, write_table


def history(
    store: options.Store, form: options.TableFormat = None, out: options.Out = None
) -> None:
    """List the snapshots, oldest first."""
    write_table(fwdint.history(store), form, out)


def rollback(
    store: options.Store,
    snapshot: Annotated[str, Argument(help="An id from `history`, or its number.")],
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Make another snapshot current. Later ones are kept."""
    current, snapshots = fwdint.rollback(store, snapshot), fwdint.history(store)
    with after_saving(store):
        write_table(snapshots[snapshots["snapshot"] == current], form, out)


def prune(
    store: options.Store,
    keep: Annotated[int, Option(metavar="N", help="The newest snapshots to keep.")],
) -> None:
    """Delete old snapshots for good. The current one always stays."""
    dropped = fwdint.prune(store, keep)
    notice(f"Deleted {', '.join(dropped)}." if dropped else "There was nothing to delete.")
