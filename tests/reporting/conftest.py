"""A small comparison, and a browser with no network."""

import os
import shutil

import pytest

import twin


@pytest.fixture(scope="session")
def compared(tmp_path_factory, tiny_scenario):
    """A folder with two days of `tiny_scenario` under five schemes."""
    folder = tmp_path_factory.mktemp("compared")
    scenario = tiny_scenario(time={"start": "2024-01-08", "days": 2, "step_minutes": 60})
    del scenario["series"]["wind"]["actual"]  # drawn instead, so that the days differ
    for scheme in ("none", "1", "2", "4", "oracle"):
        keys = {"control.intraday": "admm" if scheme == "4" else "central"}
        twin.run(scenario, scheme=scheme, set=keys, out=folder / f"{scheme}.h5")
    return folder


@pytest.fixture(scope="session")
def comparison_report(compared):
    return twin.report(compared)


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if found is None:
        pytest.skip("there is no chromium on PATH to open the report in")
    with playwright.sync_playwright() as driver:
        as_root = hasattr(os, "geteuid") and os.geteuid() == 0
        chromium = driver.chromium.launch(executable_path=found, chromium_sandbox=not as_root)
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """Opens a report and waits for its figures. Any complaint, request or dialog fails the test."""
    context, trouble = browser.new_context(offline=True, timezone_id="Asia/Tokyo"), []

    def refuse(route):
        trouble.append(route.request.url)
        route.abort()

    def open_report(path, width=1280):
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.set_viewport_size({"width": width, "height": 800})
        page.route(lambda url: url != path.as_uri(), refuse)
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(str(error)))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-state=drawn]")
        return page

    yield open_report
    context.close()
    assert trouble == []
