"""The command that prints a fit's shapes."""

import fwdint
from fwdint.cli import options
from fwdint.cli.output import notice, write_table


def shapes(
    store: options.Store,
    snapshot: options.SnapshotId = None,
    form: options.TableFormat = None,
    out: options.Out = None,
) -> None:
    """Print each covariate's shape, beside the default frequency."""
    fit = fwdint.load(store, snapshot)
    write_table(fit.shapes(), form, out)
    if check := fit._shape_check:
        notice(check.describe())
