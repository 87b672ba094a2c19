"""How quick the map to explore is in headless Chromium, with 3,776 points and with as many polygons."""

import json
import shutil
import tempfile
import time
from pathlib import Path

import networks
import numpy as np
from playwright.sync_api import sync_playwright
from timing import HERE

import metaharvest as mh

YEAR_BY_YEAR = """async () => {
  const slider = document.getElementById("mh-year"), started = performance.now();
  for (let year = 1; year <= 10; year++) {
    slider.value = year;
    slider.dispatchEvent(new Event("input"));
    await new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn)));
  }
  return (performance.now() - started) / 10;
}"""


def as_polygons(fishery, folder):
    """The same reefs, each a made-up ring of 30 vertices."""
    table, ring = fishery.patch_table, 0.01 * np.exp(2j * np.pi * np.arange(31) / 30)
    rings = (table.numbers(table.column("longitude")) + 1j * table.numbers(table.column("latitude")))[
        :, None
    ] + ring
    features = [
        {
            "type": "Feature",
            "properties": dict(zip(table.headers, row, strict=True)) | {"patch": name},
            "geometry": {
                "type": "Polygon",
                "coordinates": [np.column_stack([each.real, each.imag]).round(6).tolist()],
            },
        }
        for name, each, row in zip(fishery.patches, rings, zip(*table.columns, strict=True), strict=True)
    ]
    (folder / "reefs.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return mh.load(fishery.path, {"patches": "reefs.geojson"})


def measure(browser, fishery, path):
    mh.plan(fishery).save(path)
    page, started = browser.new_context(offline=True).new_page(), time.perf_counter()
    page.goto(path.as_uri())
    page.wait_for_selector("#mh-plot[data-ready]")
    return path.stat().st_size / 1e6, time.perf_counter() - started, page.evaluate(YEAR_BY_YEAR)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as driver:
        folder = Path(scratch)
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        reefs = mh.load(networks.archipelago(folder))
        pages = {
            "The lagoon, 48 polygons": mh.load(HERE.parent / "models/lagoon/lagoon.toml"),
            "The archipelago, as points": reefs,
            "The same, as polygons": as_polygons(reefs, folder),
        }
        found = {name: measure(browser, fishery, folder / "page.html") for name, fishery in pages.items()}
    first = next(iter(found.values()))
    for name, (megabytes, seconds, step) in found.items():
        times = f"{seconds:.1f} s ({seconds / first[1]:.1f}) | {step:.0f} ms ({step / first[2]:.1f})"
        print(f"| {name} | {megabytes:.1f} MB | {times} |")
