"""A page as data, which the template escapes and lays out. Only figures hold markup."""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import resources
from typing import Any, Literal

import pandas as pd
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from matplotlib import rc_context, style
from matplotlib.figure import Figure

from fwdint.errors import EstimationError, FwdintWarning, InputError
from fwdint.text import printable

Draw = Callable[..., object]  # takes the keyword `ax`
Status = Literal["concern", "note", "pass"]

# The significance level of the tests behind a finding: the conventional 5%.
SIGNIFICANCE = 0.05
# Inches. Each panel is a picture of its own, so that a row of them can wrap and break across pages.
SIZES = {"third": (3.1, 2.45), "half": (4.5, 3.3), "wide": (8.0, 3.1)}
_STYLE = {
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#666666",
    "axes.formatter.useoffset": False,
    "legend.fontsize": 9,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "svg.fonttype": "none",
}


@dataclass
class Section:
    """A titled part of the page. `key` is its anchor, and `blocks` its text, tables and figures."""

    key: str
    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class Finding:
    """A line of the summary at the top of the page, with a link to its section."""

    status: Status
    text: str
    section: Section


@dataclass
class Page:
    """A report's content. `section` starts a section, and the other methods add to the last one."""

    title: str
    subtitles: list[str]
    sections: list[Section] = field(default_factory=list)
    verdicts: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _panels: int = 0

    def section(self, key: str, title: str) -> None:
        """Start a section whose anchor is `key`."""
        self.sections.append(Section(key, title))

    def finding(self, status: Status, text: str) -> None:
        """Add a line to the summary at the top of the page."""
        self.findings.append(Finding(status, text, self.sections[-1]))

    def text(self, text: str) -> None:
        """Add a paragraph."""
        self._add("text", text=text)

    def absent(self, why: str) -> None:
        """Add a note on why something that would be here is not."""
        self._add("absent", text=why)

    def facts(self, caption: str, facts: Mapping[str, object]) -> None:
        """Add a table of names and values."""
        self._add("facts", caption=caption, rows=list(facts.items()))

    def table(
        self, caption: str, table: pd.DataFrame, columns: Mapping[str, tuple[str, str]]
    ) -> None:
        """Add some columns of a table.

        `columns` gives each one's heading and number format, which is empty for text.
        """
        forms = [form for _, form in columns.values()]
        rows = [
            [number(cell, form) for cell, form in zip(row, forms, strict=True)]
            for row in table[list(columns)].astype(object).to_numpy()
        ]
        headings = [heading for heading, _ in columns.values()]
        self._add("table", caption=caption, headings=headings, rows=rows, numeric=forms)

    def figure(
        self, title: str, caption: str, draws: list[Draw], size: str = "half", taller: float = 0
    ) -> None:
        """Add a figure with a panel for each of `draws`, each `taller` inches more than usual."""
        width, height = SIZES[size]
        panels = [self._svg(draw, width, height + taller) for draw in draws]
        self._add("figure", title=title, caption=caption, panels=panels, size=size)

    @contextmanager
    def attempt(self, what: str) -> Iterator[None]:
        """Turn a refusal with a known cause, such as too few defaults, into a note and a warning.

        The note goes in the section, and the warning is listed at the top of the page.
        """
        try:
            yield
        except (InputError, EstimationError) as error:
            message = f"{what} could not be computed. {error}"
            self.absent(message)
            warnings.warn(message, FwdintWarning, stacklevel=1)

    def html(self) -> str:
        """The whole page as HTML, with all text escaped."""
        source = resources.files("fwdint.report").joinpath("page.html").read_text(encoding="utf-8")
        environment = Environment(
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            finalize=lambda value: value if isinstance(value, Markup) else printable(value),
        )
        return environment.from_string(source).render(page=self)

    def _add(self, kind: str, **content: Any) -> None:
        self.sections[-1].blocks.append({"kind": kind} | content)

    def _svg(self, draw: Draw, width: float, height: float) -> Markup:
        """One panel as inline SVG. Its size is in inches."""
        self._panels += 1
        text = io.StringIO()
        # The salt keeps the ids of one panel's clipping paths and markers apart from another's.
        settings: Any = _STYLE | {"svg.hashsalt": str(self._panels)}
        with style.context("default"), rc_context(settings), warnings.catch_warnings():
            # The browser draws the text, in whichever of its fonts has the letters.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            figure = Figure((width, height), layout="constrained")
            draw(ax=figure.add_subplot())
            blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
            figure.savefig(text, format="svg", metadata=blank)
        svg = text.getvalue()
        return Markup(re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :]))


def number(value: Any, form: str) -> str:
    """A value as text in the format `form`, which may also be "p" for a p-value.

    A missing value shows as n/a, never as a blank.
    """
    if pd.isna(value):
        return "n/a"
    if not form or isinstance(value, str):
        return str(value)
    if form == "p":
        return "<0.0001" if value < 1e-4 else ">0.9999" if value > 0.9999 else f"{value:.4f}"
    return format(value, form).replace("-", "\N{MINUS SIGN}")
