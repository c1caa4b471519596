import html
import json
import os
import re
import shutil
import subprocess

import pytest

import qnfast as qn

from ..conftest import ROOT

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
# A page forbids scripts, so this one measures it from outside.
MEASURING = """<iframe width=1280 srcdoc="{page}"></iframe><iframe width=375 srcdoc="{page}"></iframe><script>
onload = () => document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {{
  const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  return {{
    overflow: [page.documentElement, ...all("div:has(> table)")].map(part => part.scrollWidth - part.clientWidth),
    pictures: all("img").map(picture => picture.naturalWidth),
    names: all(".bar span").map(name => name.innerText),
  }};
}}));
</script>"""


def run_chromium(folder, *words):
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *FLAGS.split(), *as_root, f"--user-data-dir={folder / 'profile'}", *words]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")
def test_a_page_fits_a_laptop_and_a_phone_and_prints(tmp_path):
    names = ["<b>rinse</b>", "fill", "a_capping_machine_with_a_very_long_name_and_no_spaces", "label", "pack"]
    line = qn.load(ROOT / "examples" / "bottling_line.toml").replace(names=names)
    qn.report(qn.minimize_buffers(line, "295/h"), page := tmp_path / "page.html")
    outer = tmp_path / "outer.html"
    outer.write_text(MEASURING.format(page=html.escape(page.read_text(encoding="utf-8"))), encoding="utf-8-sig")
    shown = re.search(r"<body>(.*)</body>", run_chromium(tmp_path, "--dump-dom", outer.as_uri()), re.S)[1]
    laptop, phone = json.loads(html.unescape(shown))
    for view in (laptop, phone):
        assert view["names"] == names and min(view["pictures"]) > 0 and max(view["overflow"]) == 0
    run_chromium(tmp_path, f"--print-to-pdf={tmp_path / 'page.pdf'}", page.as_uri())
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "page.pdf").read_bytes())) <= 4
