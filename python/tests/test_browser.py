"""The report and the drawing in a real browser."""

import os
import shutil
from pathlib import Path

import pyarrow as pa
import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

import table2graph as t2g

HOSTILE = "</script><img src=x onerror=\"document.title='broken'\">"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += f" disable-sync window-size=1300,1400 user-data-dir={tmp_path_factory.mktemp('profile')}"
    # Chromium does not start as root with its sandbox.
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


@pytest.fixture
def graph():
    table = pa.table({"id": ["1", "2", "3"], "name": ["Ada", "Bo", "Cy"], HOSTILE: [HOSTILE, None, None]})
    mapping = t2g.Mapping().source("t", table.append_column("next", [["2", "3", HOSTILE]]))
    mapping = mapping.node("Person", source="t", key="id", properties=["name", HOSTILE])
    with pytest.warns(t2g.Table2GraphWarning):
        return t2g.build(mapping.edge(HOSTILE, source="t", start=("Person", "id"), end=("Person", "next")))


def find(browser, selector):
    return browser.find_elements("css selector", selector)


def click(browser, caption):
    (node,) = [node for node in find(browser, ".node") if node.text == caption]
    node.find_element("css selector", "circle").click()
    return {
        name.text: value.text
        for name, value in zip(find(browser, "#details dt"), find(browser, "#details dd"), strict=True)
    }


def test_clicking_a_node_shows_its_properties_as_text(browser, graph):
    graph.report("report.html")
    browser.get(Path("report.html").absolute().as_uri())
    assert click(browser, "Bo").items() >= {"id": "2", "name": "Bo"}.items()
    assert click(browser, "Ada")[HOSTILE] == HOSTILE
    assert HOSTILE in find(browser, "#rejects")[0].text
    assert (browser.title, find(browser, "img"), len(find(browser, "script"))) == ("graph", [], 1)
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.get_log("browser") == []


def test_the_drawing_pans_zooms_and_searches_in_a_notebooks_frame(browser, graph):
    Path("cell.html").write_text(f'<meta charset="utf-8">{graph.draw()._repr_html_()}')
    browser.get(Path("cell.html").absolute().as_uri())
    browser.switch_to.frame(0)
    (drawing,) = find(browser, "#drawing")

    def view():
        return [float(number) for number in drawing.get_dom_attribute("viewBox").split()]

    before = view()
    ActionChains(browser).drag_and_drop_by_offset(drawing, 60, 0).perform()
    assert view()[0] < before[0] and view()[2] == before[2]
    ActionChains(browser).scroll_from_origin(ScrollOrigin.from_element(drawing), 0, -100).pause(0.3).perform()
    assert view()[2] < before[2]
    find(browser, "#search")[0].send_keys("cy")
    assert [node.text for node in find(browser, ".found")] == ["Cy"]
    find(browser, "#search")[0].send_keys(Keys.ENTER)
    assert find(browser, "#details h3")[0].text == "Person: Cy"
