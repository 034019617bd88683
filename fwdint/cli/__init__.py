"""The command line: parse, call, print.

Commands import the library inside their bodies, so that `--help` waits for none of it. This module
lists the commands and holds `main`, which turns errors into messages. Then read:

- `options`: arguments and options that several commands share.
- `reading`: the options of `read_panel`, as flags and as keys of --config.
- `output`: tables and records on standard output, and notices on standard error.
- `parsing`: what every command does with a repeated option, and with ~ in a path.
- `commands`: the commands themselves.
"""

import sys
import warnings
from contextlib import redirect_stderr
from typing import Annotated, TextIO, cast

import typer

from fwdint import __version__
from fwdint.cli.commands import (
    check,
    credit,
    demo,
    dispersion,
    dtd,
    fit,
    portfolio,
    report,
    results,
    shapes,
    simulate,
    snapshots,
    update,
    validation,
)
from fwdint.cli.output import NoticeStream, discard, notice, write_text
from fwdint.cli.parsing import Command, with_home_expanded
from fwdint.errors import FwdintError, FwdintWarning

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    simulate.simulate,
    check.check,
    fit.fit,
    update.update,
    results.intervals,
    results.predict,
    results.frailty,
    shapes.shapes,
    results.wald,
    portfolio.portfolio,
    portfolio.correlation,
    credit.explain,
    credit.drift,
    credit.ecl,
    credit.ratings,
    credit.spreads,
    credit.index,
    dispersion.dispersion,
    validation.compare,
    validation.validate,
    report.summary,
    report.report,
    results.info,
    snapshots.history,
    snapshots.rollback,
    snapshots.prune,
    dtd.dtd,
):
    app.command(cls=Command)(with_home_expanded(command))


def _print_version(asked: bool) -> None:
    if asked:
        write_text(f"fwdint {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Estimate term structures of default probability, and keep them current."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A failure with a known cause prints one message and exits with 2."""
    shown: set[str] = set()

    def show_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            notice(f"Warning: {message}")

    with warnings.catch_warnings(), redirect_stderr(cast(TextIO, NoticeStream(sys.stderr))):
        warnings.simplefilter("always", FwdintWarning)
        warnings.showwarning = show_once
        try:
            app(arguments, prog_name="fwdint")
        except FwdintError as error:
            notice(f"Error: {error}")
            sys.exit(2)
        except MemoryError:
            notice("Error: Out of memory. Use fewer particles, rows or paths.")
            sys.exit(2)
        except BrokenPipeError:
            # The reader, such as `head`, has seen enough.
            discard(sys.stdout)
            sys.exit(1)
