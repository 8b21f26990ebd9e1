"""The gallery in Chromium, opened from disk.

These need a browser, so the file's name keeps them out of `make test`: run `make browser`.
"""

import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import xstt_codec
from tests.display.pages import HOSTILE, HOSTILE_METADATA, damage, red_and_blue, shard_of
from xstt_codec import archive
from xstt_codec.cli import main
from xstt_codec.raw import RawFrame

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
MANY = 10_000


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("CHROMIUM") or shutil.which("chromium")
    assert program, "install Chromium, or set CHROMIUM to the path of a browser like it"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def page(browser):
    """Any alert, error, or request for what is not a file fails the test."""
    page, surprises = browser.new_page(viewport={"width": 1200, "height": 700}, offline=True), []
    for event in "dialog", "pageerror":
        page.on(event, lambda it: surprises.append(it))
    page.on("console", lambda it: "ERR_FILE_NOT_FOUND" in it.text or surprises.append(it.text))
    page.on("request", lambda it: it.url.startswith("file:") or surprises.append(it.url))
    yield page
    page.close()
    assert not surprises


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    frames = {f"day/{n:02}": red_and_blue(iso=100 * n, lens="Été") for n in range(1, 13)}
    archive.create(frames, store := folder / "<b>.zarr")
    archive.create({HOSTILE: red_and_blue(**HOSTILE_METADATA)}, store)
    damage(shard_of(store, 2))
    assert main(["gallery", str(store), "-o", str(folder / "a #1 site")]) == 1
    return folder / "a #1 site/index.html"


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    folder = tmp_path_factory.mktemp("large")
    mosaics = np.random.default_rng(0).integers(0, 4096, (MANY, 16, 24), "u2")
    stack = RawFrame(mosaics, frame_metadata=[{"shot": f"s{n}x"} for n in range(MANY)])
    (folder / "a.xstt").write_bytes(xstt_codec.encode(stack))
    assert main(["gallery", str(folder), "-o", str(folder / "site")]) == 0
    return folder / "site/index.html"


def names(page):
    return page.locator(".tile .name").all_text_contents()


def focused(page):
    return page.locator(".tile:focus .name")


def fact(page, label):
    return page.locator(f"dt:text-is('{label}') + dd")


def test_the_grid_shows_every_name_and_loads_its_pictures(page, small):
    page.goto(small.as_uri())
    assert names(page) == [HOSTILE] + [f"day/{n:02}" for n in range(1, 13)]
    widths = page.locator(".tile img").evaluate_all("all => all.map(it => it.naturalWidth)")
    assert widths == [144] * 12
    expect(page.locator("#totals")).to_contain_text("1 damaged")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("DAY/1", ["day/10", "day/11", "day/12"]),
        ("e\u0301te\u0301 iso=700", ["day/07"]),
        ("damaged", ["day/03"]),
        ("</script>", [HOSTILE]),
        (".*", []),
    ],
)
def test_the_filter_finds_all_its_words_in_names_and_metadata(page, small, text, expected):
    page.goto(small.as_uri())
    page.fill("#filter", text)
    assert names(page) == expected
    expect(page.locator("#matches")).to_have_text(f"{len(expected)} of 13")
    assert page.is_visible("#nothing") == (not expected)


def test_the_detail_view_has_the_frames_facts_or_its_damage(page, small):
    page.goto(small.as_uri())
    page.click("text=day/02")
    expect(fact(page, "iso")).to_have_text("200")
    expect(fact(page, "As an array")).to_have_text("27.6 kB")
    expect(page.locator("#histogram path")).to_have_count(3)
    expect(page.locator("#range")).to_have_text("Values from 100 to 3000.")
    page.click("#next")
    expect(page.locator("#remarks")).to_contain_text("Damaged")
    expect(page.locator("#stage img")).to_have_count(0)
    expect(page.locator("#histogram")).to_be_hidden()


def test_names_and_metadata_stay_text(page, small):
    page.goto(small.as_uri())
    page.locator(".tile").first.click()
    expect(page.locator("#name")).to_have_text(HOSTILE)
    expect(fact(page, "note")).to_be_visible()
    keys, texts = (page.locator(f"#metadata {it}").all_text_contents() for it in ("dt", "dd"))
    assert HOSTILE_METADATA.items() <= set(zip(keys, texts, strict=True))
    assert page.title() == page.text_content("h1") == "<b>.zarr"
    expect(page.locator("[onerror], [onload], b")).to_have_count(0)


def test_the_keyboard_reaches_everything(page, small):
    page.goto(small.as_uri())
    for key in "/", "d", "a", "y", "Tab", "ArrowRight", "ArrowDown":
        page.keyboard.press(key)
    expect(focused(page)).to_have_text("day/08")
    for key in "Enter", "ArrowRight":
        page.keyboard.press(key)
    expect(fact(page, "iso")).to_have_text("900")
    page.keyboard.press("Escape")
    expect(focused(page)).to_have_text("day/09")


def test_the_page_follows_the_colour_scheme_and_fits_a_phone(page, small):
    page.goto(small.as_uri())
    for scheme, colour in ("light", "rgb(245, 245, 243)"), ("dark", "rgb(20, 21, 23)"):
        page.emulate_media(color_scheme=scheme)
        expect(page.locator("body")).to_have_css("background-color", colour)
    page.set_viewport_size({"width": 375, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")


def test_a_page_without_its_details_says_so(page, small, tmp_path):
    site = shutil.copytree(small.parent, tmp_path / "site")
    next(it for it in site.rglob("*.js") if it.read_bytes().startswith(b"receive")).unlink()
    page.goto((site / "index.html").as_uri())
    page.click("text=day/02")
    expect(page.locator("#remarks")).to_contain_text("could not be loaded")


def test_of_10000_frames_only_those_in_view_are_loaded(page, large):
    requests = []
    page.on("request", lambda it: requests.append(it))
    page.goto(large.as_uri())
    page.evaluate("scrollTo(0, document.body.scrollHeight / 2)")
    expect(page.get_by_text("a.xstt/005005")).to_be_in_viewport()
    for key in "/", "Enter", "End":
        page.keyboard.press(key)
    expect(focused(page)).to_have_text("a.xstt/009999")
    expect(focused(page)).to_be_in_viewport()
    assert len(names(page)) < 100
    page.fill("#filter", "s7654x")
    page.click(".tile")
    expect(fact(page, "shot")).to_have_text("s7654x")
    assert len(requests) < 300
