"""Loading reports in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from urllib.parse import unquote, urlparse

from .app import needs

_FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom
--virtual-time-budget=60000"""
_WIDTHS = (1200, 360)
_PAGE = """<pre></pre><script>
onload = async () => {
  const frames = [...document.querySelectorAll("iframe")];
  const waiting = frame => frame.contentDocument.querySelector(".explorer:not(:has(output span))");
  while (frames.some(waiting)) await new Promise(done => setTimeout(done, 1));
  document.querySelector("pre").textContent = JSON.stringify(frames.map(frame => {
    const page = frame.contentDocument, all = what => [...page.querySelectorAll(what)];
    BODY
  }));
};
</script>"""
_MEASURE = """return {
  url: frame.src,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  second: page.body.children[1].className,
  images: all("img").map(image => image.naturalWidth > 0 && image.alt != ""),
  addresses: all("[src], [href]").map(item => (item.src || item.href).slice(0, 500)),
  requests: frame.contentWindow.performance.getEntriesByType("resource").length,
  scripts: all("script").length,
  viewers: all(".explorer").length,
};"""


def in_browser(reports, scratch, script):
    """What a script returns for each report, wide and then narrow, once its viewers have drawn.

    The script has ``page``, the document, and ``all(selector)``.
    """
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    needs(browser, "Chromium")
    frames = [f'<iframe width={w} src="{r.as_uri()}"></iframe>' for r in reports for w in _WIDTHS]
    page = scratch / "frames.html"
    page.write_text("<meta charset=utf-8>" + "".join(frames) + _PAGE.replace("BODY", script))
    flags = _FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0)
    arguments = [browser, *flags, f"--user-data-dir={scratch / 'profile'}", page.as_uri()]
    dom = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout
    result = re.search("<pre>(.*?)</pre>", dom, re.DOTALL)[1]
    assert result, "a viewer never drew, or the script failed"
    found = json.loads(html.unescape(result))
    assert len(found) == len(frames) > 0
    return found


def assert_readable(reports, scratch):
    """Wide and narrow: the finding first, every figure shown, and nothing fetched."""
    for seen in in_browser(reports, scratch, _MEASURE):
        assert seen["second"] == "finding" and seen["overflow"] <= 0, seen["url"]
        assert seen["images"] and all(seen["images"]), seen["url"]
        assert seen["requests"] == 0 and seen["scripts"] == bool(seen["viewers"]), seen["url"]
        for address in map(urlparse, seen["addresses"]):
            assert address.scheme in ("data", "file")
            assert address.scheme == "data" or Path(unquote(address.path)).exists()
