"""A report as headless Chromium lays it out."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]
WIDTHS = (1280, 680, 360)  # a desktop, the text of an A4 page, and a phone
# The report has no script and allows none, so a page around it takes the measurements.
PROBE = """<body>{frames}<pre id="seen"></pre><script>
onload = () => {{
  seen.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {{
    const page = frame.contentDocument, all = query => [...page.querySelectorAll(query)];
    const box = element => element.getBoundingClientRect();
    const outside = (a, b) => Math.max(
      b.left - a.left, a.right - b.right, b.top - a.top, a.bottom - b.bottom);
    return {{
      heading: page.querySelector("h2").innerText,
      text: page.body.innerText,
      scripts: page.scripts.length,
      fetched: frame.contentWindow.performance.getEntriesByType("resource").length,
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      panels: all("svg").map(svg => box(svg).width),
      clipped: all("svg text").filter(text => outside(box(text), box(text.closest("svg"))) > 3)
        .map(text => text.textContent),
      deadLinks: all("a").filter(link => !page.getElementById(link.hash.slice(1))).length,
    }};
  }}));
}};
</script>"""


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
def test_the_page_renders_at_every_width(comparison_page, names, tmp_path):
    source = comparison_page.read_text(encoding="utf-8")
    frames = "".join(
        f'<iframe width="{width}" srcdoc="{html.escape(source)}"></iframe>' for width in WIDTHS
    )
    probe = tmp_path / "probe.html"
    probe.write_text('<meta charset="utf-8">' + PROBE.format(frames=frames), encoding="utf-8")
    command = [BROWSER, *FLAGS, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    dom = subprocess.run(
        [*command, probe.as_uri()], capture_output=True, check=True, timeout=300, encoding="utf-8"
    ).stdout
    views = json.loads(html.unescape(re.search('<pre id="seen">(.*?)</pre>', dom, re.S)[1]))
    assert len(views) == len(WIDTHS)
    for seen in views:
        assert seen["heading"] == "Verdicts" and all(name in seen["text"] for name in names)
        assert [seen[key] for key in ("scripts", "fetched", "overflow", "deadLinks")] == [0] * 4
        assert len(seen["panels"]) == source.count("<svg") > 20
        assert min(seen["panels"]) >= 256  # the narrowest column that the style sheet allows
        assert seen["clipped"] == []
