"""Time a gallery of 10,000 simulated frames, or take the manual's screenshot of a small one.

Run it in the environment of `make browser`.
"""

import argparse
import io
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

from xstt_codec import archive
from xstt_codec.raw import RawFrame
from xstt_codec.simulate import simulate_mosaic

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
PAINTED = "new Promise(done => requestAnimationFrame(() => setTimeout(done)))"


@contextmanager
def timed(label: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    print(f"{label}: {time.perf_counter() - start:.3f} s")


def simulated(number: int, shape: tuple[int, int]) -> RawFrame:
    metadata = {"model": "Simulated", "iso": 100 << number % 4, "exposure_time": 0.008}
    levels = {"black_level": 64, "white_level": 4095}
    return RawFrame(simulate_mosaic(shape, seed=number), "RGGB", metadata | levels)


def write_gallery(folder: Path, count: int, shape: tuple[int, int]) -> str:
    frames = {f"day{1 + n % 3}/frame_{n:04}": simulated(n, shape) for n in range(count)}
    archive.create(frames, folder / "shoots.zarr", coder="rans")
    command = [sys.executable, "-m", "xstt_codec.cli", "gallery", "shoots.zarr", "-o", "site"]
    subprocess.run(command, cwd=folder, check=True)
    return (folder / "site/index.html").as_uri()


def measure(page: Page, url: str) -> None:
    with timed("Opening"):
        page.goto(url)
        page.evaluate(PAINTED)
    with timed("Scrolling to the end"):
        page.evaluate(f"scrollTo(0, document.body.scrollHeight), {PAINTED}")
    with timed("Filtering"):
        page.fill("#filter", "day2 iso=400")
        page.evaluate(PAINTED)
    with timed("Opening a frame"):
        page.locator(".tile").first.click()
        page.wait_for_selector("#histogram path")


def photograph(page: Page, url: str, target: Path) -> None:
    """The grid in the light scheme, beside a frame in the dark one."""
    page.set_viewport_size({"width": 800, "height": 600})
    page.goto(url)
    shots = [page.screenshot()]
    page.emulate_media(color_scheme="dark")
    page.locator(".tile").nth(1).click()
    page.wait_for_selector("#histogram path")
    shots.append(page.screenshot())
    sheet = Image.new("RGB", (1600, 600))
    for at, shot in enumerate(shots):
        sheet.paste(Image.open(io.BytesIO(shot)), (800 * at, 0))
    sheet.resize((1280, 480), Image.Resampling.LANCZOS).save(target, quality=82)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--screenshot", type=Path, metavar="FILE.jpg")
    target = parser.parse_args().screenshot
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        url = write_gallery(Path(folder), *((24, (512, 768)) if target else (10_000, (64, 96))))
        program = os.environ.get("CHROMIUM") or shutil.which("chromium")
        page = playwright.chromium.launch(executable_path=program, args=QUIET).new_page()
        if target:
            photograph(page, url, target)
        else:
            measure(page, url)
