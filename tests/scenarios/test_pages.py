"""The reports in a real browser, wide and narrow."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from dynveil.scenarios import assess, compare, load_scenario, protect, run

from feeding import PLAN, room

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
MEASURE = """<script>onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, root = page.documentElement;
    page.querySelectorAll("details").forEach(part => part.open = true);
    return {over: root.scrollWidth - root.clientWidth, lead: page.querySelector(".lead").getBoundingClientRect().bottom,
            pictures: [...page.images].map(image => image.naturalWidth)};
  });
  document.body.textContent = "FOUND" + JSON.stringify(found) + "END";
}</script>"""

pytestmark = [pytest.mark.slow, pytest.mark.skipif(BROWSER is None, reason="needs Chromium or Chrome")]


def browse(page, flag):
    as_root = ["--no-sandbox"] * (getattr(os, "geteuid", lambda: 1)() == 0)  # Chromium will not start as root with it
    command = [BROWSER, "--headless", "--disable-gpu", *QUIET, *as_root, f"--user-data-dir={page.parent / 'profile'}"]
    return subprocess.run([*command, flag, page.as_uri()], capture_output=True, text=True, timeout=120).stdout


def test_the_statement_prints_on_one_page(tmp_path):
    protect(room(3), plan=PLAN, out=tmp_path)
    browse(tmp_path / "statement.html", f"--print-to-pdf={tmp_path / 'statement.pdf'}")
    assert len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "statement.pdf").read_bytes())) == 1


def test_each_report_opens_with_its_answer_and_fits_the_window(tmp_path):
    site = load_scenario("office", {"building.zones": ["a_very_long_room_name_" * 3, "b"], "steps": 96 * 4})
    frame = run(site, tmp_path / "run", method="none").to_frame()
    compare(site, tmp_path / "compare", quick=True)
    assess(
        frame["u"].iloc[:, :1].join(frame["y_released"].iloc[:, :1]).reset_index(drop=True),
        "V_*",
        "temp_*",
        dt=900,
        out=tmp_path / "assess",
    )
    pages = [html.escape(path.read_text(encoding="utf-8")) for path in tmp_path.glob("*/report.html")]
    frames = "".join(
        f'<iframe width={width} height=700 srcdoc="{page}"></iframe>' for page in pages for width in (360, 1280)
    )
    (tmp_path / "all.html").write_text(MEASURE + frames, encoding="utf-8")
    dom = browse(tmp_path / "all.html", "--dump-dom")
    found = json.loads(re.search(r"FOUND(\[.*\])END", dom)[1])
    assert len(found) == 6
    assert all(page["over"] == 0 and page["lead"] < 700 and min(page["pictures"]) > 0 for page in found)
