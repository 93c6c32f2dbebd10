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
--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"""
_WIDTHS = (1200, 360)
_MEASURE = """<pre></pre><script>
onload = () => document.querySelector("pre").textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, all = what => [...page.querySelectorAll(what)];
    return {
      url: frame.src,
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      second: page.body.children[1].className,
      images: all("img").map(image => image.naturalWidth > 0 && image.alt != ""),
      addresses: all("[src], [href]").map(item => (item.src || item.href).slice(0, 500)),
      requests: frame.contentWindow.performance.getEntriesByType("resource").length,
      scripts: all("script").length,
    };
  }));
</script>"""


def assert_readable(reports, scratch):
    """Wide and narrow: the finding first, every figure shown, and nothing fetched."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    needs(browser, "Chromium")
    frames = [f'<iframe width={w} src="{r.as_uri()}"></iframe>' for r in reports for w in _WIDTHS]
    (page := scratch / "frames.html").write_text("".join(frames) + _MEASURE)
    flags = _FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0)
    arguments = [browser, *flags, f"--user-data-dir={scratch / 'profile'}", page.as_uri()]
    dom = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout
    found = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", dom, re.DOTALL)[1]))
    assert len(found) == len(frames) > 0
    for seen in found:
        assert seen["second"] == "finding" and seen["overflow"] <= 0, seen["url"]
        assert seen["images"] and all(seen["images"]), seen["url"]
        assert seen["requests"] == seen["scripts"] == 0, seen["url"]
        for address in map(urlparse, seen["addresses"]):
            assert address.scheme in ("data", "file")
            assert address.scheme == "data" or Path(unquote(address.path)).exists()
