"""The results, printed as Markdown and saved as JSON one line at a time."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

HEADINGS = ("Work", "Target", "Seconds", "Ratio", "Met", "Peak MB", "Accuracy and notes")


@dataclass(frozen=True)
class Line:
    """One line of the table of results."""

    work: str
    target: str = ""
    seconds: tuple[float, ...] = ()  # the work's, then that of what it is compared with
    ratio: str = ""
    met: bool | None = None  # None without a target, or with a gap
    megabytes: tuple[float, ...] = ()
    notes: str = ""
    gap: str = ""  # why there is no verdict
    details: dict[str, Any] = field(default_factory=dict)  # saved, but not printed


def figure(value: float) -> str:
    """A number to three significant digits, with no exponent if it is large."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


class Table:
    """The table of results, which is printed and saved as it grows."""

    def __init__(self, path: Path, machine: dict[str, str], judged: bool) -> None:
        """Unless `judged`, the sizes are not those that the targets were set for."""
        self._path, self._judged = path, judged
        self._saved: dict[str, Any] = {"machine": machine, "full_size": judged, "lines": []}
        path.parent.mkdir(parents=True, exist_ok=True)
        print(*(f"- {name}: {value}" for name, value in machine.items()), "", sep="\n")
        if not judged:
            print("These are tiny simulated panels, so no target is judged.\n")
        print("Where a cell has two figures, the second is that of the peer or the baseline.\n")
        _print_cells(*HEADINGS)
        print("|---" * len(HEADINGS) + "|", flush=True)

    def add(self, row: str, line: Line) -> None:
        """Print a line of the named row, and save the table so far."""
        met = line.met if self._judged else None
        _print_cells(
            line.work,
            line.target,
            " / ".join(map(figure, line.seconds)),
            line.ratio,
            "gap" if line.gap else {True: "yes", False: "**no**", None: ""}[met],
            " / ".join(map(figure, line.megabytes)),
            "; ".join(filter(None, [line.gap, line.notes])),
        )
        self._saved["lines"].append({"row": row} | asdict(line) | {"met": met})
        draft = self._path.with_name(self._path.name + ".part")
        draft.write_text(json.dumps(self._saved, indent=1))
        draft.replace(self._path)


def _print_cells(*cells: str) -> None:
    print("|", " | ".join(cell.replace("|", r"\|") for cell in cells), "|", flush=True)


def compilation_note(kernels: int) -> str:
    """The end of a line's notes, if its time includes compiling any kernels."""
    return f"; **the time includes compiling {kernels} kernels**" if kernels else ""
