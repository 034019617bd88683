"""Gather what Sphinx reads into a new folder: python docs/site_source.py FOLDER

The pages and notebooks keep their relative places, so one link serves on a code host and on the
site. The menu comes from docs/index.md, and the references from the program itself.
"""

import inspect
import posixpath
import re
import shutil
import sys
from pathlib import Path
from typing import Any

import typer

import fwdint
from fwdint.cli import app

ROOT = Path(__file__).parents[1]
LINK = re.compile(r"\]\(([^):]+)\)")
NOTEBOOKS = sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("notebooks/*.ipynb"))
# What the site adds under the headings of docs/index.md.
MORE_PAGES = {"Tutorial": NOTEBOOKS, "Reference": ["commands.md", "python.rst"]}
# The constructors of the other classes are internal; see docs/api.md.
CONSTRUCTED = {"ForwardModel", "SpotModel", "MacroDynamics", "CovariateDynamics"}


def front_page() -> str:
    """docs/index.md, moved up a folder, with a menu of the pages under each of its headings."""
    text = (ROOT / "docs" / "index.md").read_text(encoding="utf-8")
    text = LINK.sub(lambda link: f"]({posixpath.normpath('docs/' + link[1])})", text)
    page, *sections = re.split(r"^(?=## )", text, flags=re.MULTILINE)
    for section in sections:
        title = section.splitlines()[0].removeprefix("## ")
        links = section.rstrip() + "".join(f"\n- []({name})" for name in MORE_PAGES.get(title, []))
        entries = "\n".join(posixpath.splitext(link)[0] for link in LINK.findall(links))
        page += f"{links}\n\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{entries}\n```\n\n"
    return page


def escape(text: str) -> str:
    """Help text, to be shown in Markdown as it is in a terminal."""
    return re.sub(r"([\\*_<>\[\]$|])", r"\\\1", " ".join(text.split()))


def command_section(name: str, command: Any) -> str:
    """What `fwdint NAME --help` prints, with its arguments and options as a table."""
    context = command.context_class(command, info_name=name)
    usage = " ".join(["fwdint", name, *command.collect_usage_pieces(context)])
    lines = [f"## fwdint {name}", "", "```text", usage, "```", ""]
    lines += [escape(paragraph) + "\n" for paragraph in command.help.split("\n\n")]
    lines += ["| Argument or option | Meaning |", "|---|---|"]
    for parameter in command.params:
        if record := parameter.get_help_record(context):
            flag = record[0].replace("|", r"\|")
            lines.append(f"| `{flag}` | {escape(record[1])} |")
    return "\n".join(lines) + "\n"


def python_section(name: str) -> str:
    """The docstring of a public name, and of a class's public members."""
    thing = getattr(fwdint, name)
    if not inspect.isclass(thing):
        directive = f"autofunction:: fwdint.{name}"
    elif issubclass(thing, Exception):
        directive = f"autoexception:: fwdint.{name}"
    else:
        signature = "" if name in CONSTRUCTED else "()"
        directive = f"autoclass:: fwdint.{name}{signature}\n   :members:"
        if thing.__base__.__name__ in fwdint.__all__:
            directive += "\n   :show-inheritance:"
        else:
            directive += "\n   :inherited-members:"
    return f".. {directive}\n"


def generated_pages() -> dict[str, str]:
    commands = typer.main.get_command(app).commands
    names = sorted(fwdint.__all__, key=str.lower)
    return {
        "index.md": front_page(),
        "commands.md": "# Every command and flag\n\n"
        "[Commands](docs/commands.md) has their columns, and the rules that they share.\n\n"
        + "\n".join(command_section(name, command) for name, command in commands.items()),
        "python.rst": "Every Python name\n=================\n\n"
        ":doc:`The overview <docs/api>` groups them, and says what is public.\n\n"
        + "\n".join(python_section(name) for name in names),
    }


def gather(folder: Path) -> None:
    pages = {path for pattern in ("*.md", "*.png") for path in ROOT.glob(f"docs/{pattern}")}
    pages -= {ROOT / "docs" / "index.md"}
    for part in ("docs", "notebooks"):
        (folder / part).mkdir(parents=True)
    for path in [*pages, *(ROOT / name for name in [*NOTEBOOKS, "CHANGELOG.md"])]:
        shutil.copyfile(path, folder / path.relative_to(ROOT))
    for name, text in generated_pages().items():
        (folder / name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    gather(Path(sys.argv[1]))
