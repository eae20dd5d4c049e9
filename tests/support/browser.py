"""What every page must be. Set EXDATE_TEST_SCREENSHOTS to a folder to look at them."""

import os
from pathlib import Path

from axe_playwright_python.sync_playwright import Axe

CLIPPED = """[...document.querySelectorAll("td, p, h1, h2, h3, li, button, input")]
    .filter(each => each.getBoundingClientRect().right > innerWidth)
    .map(each => each.outerHTML)"""


def looked_at(page, name):
    """Its text, once it is seen to fit a laptop and a phone, to pass axe-core, and to hold no markup of a user's."""
    page.wait_for_load_state()
    for width, scheme in ((390, "dark"), (1366, "light")):
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(color_scheme=scheme)
        if folder := os.environ.get("EXDATE_TEST_SCREENSHOTS"):
            page.screenshot(path=Path(folder) / f"{name}-{width}.png", full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth") <= width, name
        assert page.evaluate(CLIPPED) == [], name
        assert Axe().run(page).response["violations"] == [], name
    assert page.locator("img, body script").count() == 0
    return page.locator("main").inner_text()
