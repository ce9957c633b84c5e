"""A real browser for the tests that need one."""

import os
import shutil

import pytest
from selenium import webdriver

HOSTILE = "</script><img src=x onerror=\"document.title='broken'\">"


@pytest.fixture(scope="session")
def chromium(tmp_path_factory):
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += f" disable-sync window-size=1440,1000 user-data-dir={tmp_path_factory.mktemp('profile')}"
    # Chromium does not start as root with its sandbox.
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


@pytest.fixture
def browser(chromium):
    """With no page and an empty log."""
    chromium.get_log("browser")
    yield chromium
    chromium.get("about:blank")


def find(browser, selector):
    return browser.find_elements("css selector", selector)
