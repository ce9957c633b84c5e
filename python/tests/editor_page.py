"""The editor as a user reaches it: the command, and a page to click on."""

import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

COMMAND = [sys.executable, "-m", "table2graph"]


@contextmanager
def serving(*arguments):
    process = subprocess.Popen([*COMMAND, "studio", *map(str, arguments)], stdout=subprocess.PIPE, text=True)
    try:
        yield re.search(r"http://\S+", process.stdout.readline())[0]
    finally:
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0


@contextmanager
def editing(browser, *arguments):
    with serving(*arguments) as url:
        browser.get(url)
        try:
            yield Page(browser)
            assert [entry for entry in browser.get_log("browser") if entry["source"] != "network"] == []
        finally:
            browser.get("about:blank")


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.03)


class Page:
    """Controls are found by what a user or a screen reader calls them."""

    FIND = """
    const [name, within] = arguments;
    const names = (control) => [control.ariaLabel, control.title, control.firstChild?.textContent];
    const kinds = "button, input, select, label > span, [role=button]";
    const controls = [...document.querySelector(within).querySelectorAll(kinds)];
    return controls.find((control) => control.checkVisibility() && names(control).includes(name));
    """

    def __init__(self, browser):
        self.browser = browser
        self.settle()

    def settle(self):
        wait_for(lambda: self.browser.execute_script("return document.body.ariaBusy") == "false")

    def control(self, name, within="body"):
        control = self.browser.execute_script(self.FIND, name, within)
        assert control, f"no {name} in {self.text(within)}"
        return control

    def click(self, name, within="body"):
        self.control(name, within).click()
        self.settle()

    def choose(self, name):
        self.click(name, "#outline")

    def pick(self, name, choice, within="body"):
        Select(self.control(name, within)).select_by_visible_text(choice)
        self.settle()

    def type(self, name, text, within="body"):
        self.control(name, within).send_keys(Keys.CONTROL, "a", Keys.NULL, text, Keys.ENTER)
        self.settle()

    def texts(self, selector):
        """Read in one step, as the page may be redrawn between two."""
        script = "return Array.from(document.querySelectorAll(arguments[0]), (element) => element.innerText)"
        return [re.sub(r"\n+", "\n", text).strip() for text in self.browser.execute_script(script, selector)]

    def text(self, selector):
        return "\n".join(self.texts(selector))

    def counts(self):
        """Of each label, in the preview."""
        entries = self.texts("#outline :is(.node, .edge, .sameAs) > button")
        return dict(entry.rsplit("\n", 1) for entry in entries if "\n" in entry)


def group(title):
    return f"[role=group][aria-label='{title}']"
