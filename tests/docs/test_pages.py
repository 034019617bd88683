"""Links lead somewhere, and the lists of pages and names are complete."""

import inspect
import re

from markdown_it import MarkdownIt

import fwdint


def parse(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def links(page):
    inline = [child for token in parse(page) for child in token.children or ()]
    targets = [token.attrs.get("href") or token.attrs.get("src") for token in inline]
    return [target for target in targets if target and not re.match(r"\w+:", target)]


def anchors(page):
    """The headings, as GitHub names them."""
    tokens = parse(page)
    titles = [tokens[i + 1].content for i, own in enumerate(tokens) if own.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def broken(page):
    for link in links(page):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


def test_every_relative_link_and_anchor_resolves(root):
    pages = [*root.glob("*.md"), *root.glob("docs/*.md")]
    assert [(page.name, link) for page in pages for link in broken(page)] == []


def test_a_broken_link_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `b`, c\n[1](#a-b-c) [2](page.md#d) ![3](gone.png) [4](https://a.invalid)")
    assert list(broken(page)) == ["page.md#d", "gone.png"]


def test_the_readme_links_every_page_and_notebook(root):
    pages = [*root.glob("docs/*.md"), *root.glob("notebooks/*.ipynb")]
    assert {page.relative_to(root).as_posix() for page in pages} <= set(links(root / "README.md"))


def test_the_python_reference_has_every_public_name(root):
    text = (root / "docs" / "api.md").read_text(encoding="utf-8")
    mentioned = set(re.findall(r"`(?:model\.)?(\w+)", text))
    names = set(fwdint.__all__)
    for kind in (getattr(fwdint, name) for name in fwdint.__all__):
        if inspect.isclass(kind) and not issubclass(kind, Exception):
            members = inspect.getmembers(kind, lambda own: callable(own) or hasattr(own, "__get__"))
            names |= {name for name, _ in members if not name.startswith("_")}
    assert names - mentioned == set()
