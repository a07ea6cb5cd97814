"""Chromium and Firefox, and one finished study for them to open."""

import fcntl
import os
import shutil
from pathlib import Path

import pytest
from selenium import webdriver

from tests.browser.explorer import Explorer
from tests.conftest import require
from tests.end_to_end.studies import Folder

CHROMIUM_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    " --disable-component-update --disable-sync --disable-dev-shm-usage"
)


def program(name):
    """A program's path. Given it, Selenium does not try to download one."""
    require(path := shutil.which(name), f"needs {name}")
    return path


def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    for flag in [*CHROMIUM_FLAGS.split(), *["--no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver")))


def firefox():
    options = webdriver.FirefoxOptions()
    options.binary_location = program("firefox-esr" if shutil.which("firefox-esr") else "firefox")
    options.add_argument("--headless")
    return webdriver.Firefox(options, webdriver.FirefoxService(program("geckodriver")))


@pytest.fixture(scope="module", params=[chromium, firefox])
def browser(request):
    with request.param() as driver:
        driver.set_window_size(1300, 900)
        yield driver


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    """The results of the study in `strut`, which parallel workers run once between them."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with (shared / "strut.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (shared / "strut/results/report.html").exists():
            shutil.copytree(Path(__file__).parent / "strut", shared / "strut", dirs_exist_ok=True)
            Folder(shared / "strut").run()
    return shared / "strut/results"


@pytest.fixture
def page(browser, results):
    """The study's explorer, as reached by the report's link."""
    browser.get((results / "report.html").as_uri())
    browser.find_element("link text", "Try it with sliders").click()
    return Explorer(browser)


@pytest.fixture
def phone(results):
    """The same on a small touch screen, which only Chromium can emulate."""
    with chromium() as driver:
        screen = {"width": 360, "height": 640, "deviceScaleFactor": 2, "mobile": True}
        driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        driver.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": True})
        driver.get((results / "explorer.html").as_uri())
        yield Explorer(driver)
