"""The report in a real browser."""

import shutil

import pytest

from queuebounds import bounds, load

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
PRINTED_WIDTH = 688  # pixels between the margins of an A4 sheet


@pytest.fixture(scope="module")
def opened(full_result, tmp_path_factory):
    """The page, and all that it requested or logged."""
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if CHROMIUM is None:
        pytest.skip("there is no chromium on PATH to open the report in")
    address = full_result.save(tmp_path_factory.mktemp("page")).as_uri()
    with api.sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
        events = []
        page.on("request", lambda request: events.append(request.url))
        for name in ("console", "pageerror", "dialog"):
            page.on(name, lambda event: events.append(str(event)))
        page.goto(address)
        yield page, [event for event in events if event != address]


def show(page, width, media="screen"):
    page.emulate_media(media=media)
    page.set_viewport_size({"width": width, "height": 700})


def test_no_request_leaves_the_page_and_nothing_is_logged(opened):
    page, events = opened
    assert [event for event in events if not event.startswith("data:")] == []
    assert "://" not in page.content()


def test_users_text_is_text(opened, hostile):
    page, _ = opened
    assert page.locator("script").count() == 0
    assert page.title() == page.inner_text("h1") == hostile.replace("\x1b", "\\x1b")
    assert "$\\x$" in page.locator(".plot text").all_text_contents()
    assert page.inner_text(".definitions") == page.title()


def test_verdicts_are_words(opened):
    page, _ = opened
    assert "Failed" in page.inner_text("#verdict")
    words = {text.split()[-1] for text in page.locator(".badge").all_inner_texts()}
    assert words == {"passed", "failed", "holds", "violated", "inconclusive"}


def test_ids_are_unique_and_every_reference_resolves(opened):
    page, _ = opened
    ids = page.eval_on_selector_all("[id]", "all => all.map(e => e.id)")
    links = page.eval_on_selector_all("[href^='#']", "all => all.map(e => e.getAttribute('href'))")
    assert len(ids) == len(set(ids)) and links and {link[1:] for link in links} <= set(ids)


@pytest.mark.parametrize(
    ("width", "media"), [(360, "screen"), (1280, "screen"), (PRINTED_WIDTH, "print")]
)
def test_it_is_readable_at_every_width(opened, width, media):
    page, _ = opened
    show(page, width, media)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("#verdict").bounding_box()["y"] < 350
    sizes = page.eval_on_selector_all(
        ".plot text",
        "all => all.map(e => parseFloat(getComputedStyle(e).fontSize) * "
        "e.ownerSVGElement.getScreenCTM().a)",
    )
    assert len(sizes) > 30 and min(sizes) >= 9


def test_long_tables_are_folded_and_say_what_is_cut(opened):
    page, _ = opened
    folded = page.locator("details.table")
    assert not folded.locator("table").is_visible()
    assert "One row in 2 of 301" in folded.text_content()


def test_it_says_how_to_reproduce(opened):
    text = opened[0].inner_text("#reproduce")
    assert "queuebounds validate scenario.toml --seed 7 --replications 100\n" in text
    assert 'arrival = "10 * (1 + sin(2*pi*t))"' in text and "numpy 2" in text


def test_the_first_screen_has_the_verdict_the_model_and_the_picture(opened, tmp_path):
    page = opened[0].context.browser.new_page(viewport={"width": 1280, "height": 720})
    page.goto(bounds(load("catastrophe-1").replace(horizon=2, points=9)).save(tmp_path).as_uri())
    for part in ("#verdict", ".model", ".opening figure"):
        box = page.locator(part).bounding_box()
        assert box["y"] + box["height"] <= 720
    assert "λ(t) = 1 + sin(2πt)" in page.inner_text(".model")
