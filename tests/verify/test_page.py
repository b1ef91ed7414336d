"""The HTML page, in headless Chromium, and what Jupyter shows."""

import html
import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest

import emu
from emu.verify.report import html as pages
from tests.verify.made import PAIR_INPUT, pair_network, trace_of

NAME = "</script><script>document.title='x'</script><img src=x> $x$ &amp; \"é\""
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
)

# Runs beside the page, in a frame, so that the page is tested as it is written.
DRIVER = """<!doctype html><meta charset="utf-8">
<iframe src="diff.html" width="1000" height="900"></iframe><pre id="seen"></pre><script>
onload = () => {
  const page = frames[0].document, get = (id) => page.getElementById(id), seen = {};
  const colours = (canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const found = new Set();
    for (let at = 0; at < data.length; at += 4) found.add(data.slice(at, at + 3).join());
    return ["28,126,214", "232,89,12"].map((colour) => found.has(colour));
  };
  const note = (step) => { seen[step] = get("view").textContent; };
  note("opened");
  Object.assign(seen, {
    raster: colours(get("raster")), charts: [...get("charts").children].map(colours),
    verdict: page.querySelector("h1").textContent, title: page.title,
    elements: page.querySelectorAll("script, img").length,
  });
  for (const id of ["in", "all", "first"]) { get(id).click(); note(id); }
  const { left, top, width } = get("raster").getBoundingClientRect();
  const place = { clientX: left + (width + 120) / 2, clientY: top + 20 };
  get("raster").dispatchEvent(new PointerEvent("pointermove", place));
  seen.pointed = get("pointed").textContent;
  get("raster").dispatchEvent(new WheelEvent("wheel", { deltaY: -120, ...place }));
  note("wheel");
  get("first").click(); get("next").click(); note("next");
  document.getElementById("seen").textContent = JSON.stringify(seen);
};
</script>"""


def moved_spike():
    """a[0] fires in tick 304 in A, and in 305 in B."""
    inputs = [(tick + 300, name, index) for tick, name, index in PAIR_INPUT]
    late = [(305, "in", 0) if row[0] == 304 else row for row in inputs]
    return emu.diff(*(emu.run(pair_network(NAME), 900, rows) for rows in (inputs, late)))


def in_chromium(folder):
    browser = shutil.which("chromium") or pytest.skip("chromium is not installed")
    (folder / "driver.html").write_text(DRIVER, encoding="utf-8")
    flags = FLAGS.split()
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = [browser, *flags, f"--user-data-dir={folder / 'profile'}"]
    done = subprocess.run(
        [*command, (folder / "driver.html").as_uri()], capture_output=True, check=True, timeout=600
    )
    return json.loads(html.unescape(re.search('id="seen">(.*?)</pre>', done.stdout.decode())[1]))


def test_the_page_opens_at_the_divergence_zooms_and_keeps_names_as_text(tmp_path):
    moved_spike().save_html(tmp_path / "diff.html")
    seen = in_chromium(tmp_path)
    neurons = f"{NAME}[0] to b[0]."
    assert seen["opened"] == seen["first"] == f"Ticks 264..344, {neurons}"
    assert seen["all"] == f"Ticks 0..899, {neurons}"
    assert seen["in"].startswith("Ticks 284..324")
    assert seen["wheel"].startswith("Ticks 277..331")
    assert seen["next"].startswith("Ticks 265..345")
    assert seen["pointed"] == f"Tick 304, {NAME}[0]: a spike only in A"
    assert (seen["raster"], seen["charts"]) == ([True, True], [[True, True]])
    assert (
        seen["verdict"] == f"Different: first at tick 304, where {NAME}[0] fires in A but not in B."
    )
    assert (seen["title"], seen["elements"]) == ("in memory and in memory", 2)


def page_data(path):
    text = path.read_text(encoding="utf-8")
    assert not re.search(r"(src|href)=|url\(|@import|https?:", text)
    return json.loads(re.search('id="data">(.*?)</script>', text)[1]), text


def test_the_command_writes_a_page_for_equal_sides_too(cli, tmp_path):
    run, page = tmp_path / "run.trace", tmp_path / "diff.html"
    emu.run(pair_network(), 25, PAIR_INPUT, probes="potential").save(run)
    assert cli("diff", run, run, "--html", page).status == 0
    data, _ = page_data(page)
    assert np.cumsum(data["steps"]).tolist() == [4, 7, 10, 13, 19, 22]
    assert (data["first"], data["marks"], data["charts"][0]["title"]) == (
        None,
        "0" * 6,
        "a.potential[0]",
    )


def test_a_long_run_is_cut_around_the_divergence_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "_PAGE_SPIKES", 100)
    spikes = [(tick, "a", 0) for tick in range(1000)]
    sides = (
        trace_of(rows, 1000, cuts=range(0, 1000, 70)) for rows in (spikes, [*spikes, (600, "b", 1)])
    )
    emu.diff(*sides).save_html(tmp_path / "diff.html")
    data, text = page_data(tmp_path / "diff.html")
    assert (data["ticks"], len(data["marks"]), data["marks"].count("2")) == ([551, 650], 100, 1)
    assert "this page holds ticks 551..649" in text


def test_jupyter_gets_a_raster_with_no_script():
    trace = emu.run(pair_network(NAME), 25, PAIR_INPUT)
    for shown, spikes in ((trace._repr_html_(), 6), (moved_spike()._repr_html_(), 8)):
        tree = ElementTree.fromstring(shown.replace("&ensp;", " "))
        assert NAME in "".join(tree.itertext())
        assert not {"script", "img"} & {element.tag for element in tree.iter()}
        assert sum(path.get("d").count("M") for path in tree.findall(".//g/path")) == spikes


def test_a_large_trace_stays_small_in_jupyter():
    bias = {"name": "n", "size": 2000, "threshold_mantissa": 1, "bias_mantissa": 40}
    shown = emu.run({"chip": "loihi", "groups": [bias]}, 1000)._repr_html_()
    assert "1,000 ticks, 1,000,000 spikes" in shown
    assert len(shown) < 500_000
