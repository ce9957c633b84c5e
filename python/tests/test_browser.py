"""The report and the drawing in a real browser."""

import random
from pathlib import Path

import pyarrow as pa
import pytest
from chromium import HOSTILE, find
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

import table2graph as t2g


@pytest.fixture
def graph():
    table = pa.table({"id": ["1", "2", "3"], "name": ["Ada", "Bo", "Cy"], HOSTILE: [HOSTILE, None, None]})
    mapping = t2g.Mapping().source("t", table.append_column("next", [["2", "3", HOSTILE]]))
    mapping = mapping.node("Person", source="t", key="id", properties=["name", HOSTILE])
    with pytest.warns(t2g.Table2GraphWarning):
        return t2g.build(mapping.edge(HOSTILE, source="t", start=("Person", "id"), end=("Person", "next")))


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


OVERLAPS = """
const boxes = [...document.querySelectorAll(arguments[0])].map((shape) => shape.getBoundingClientRect());
const meet = (a, b) => a.left < b.right - 1 && b.left < a.right - 1 && a.top < b.bottom - 1 && b.top < a.bottom - 1;
return boxes.filter((box, at) => boxes.slice(0, at).some((other) => meet(box, other))).length;
"""
CROSSINGS = """
const boxes = [...document.querySelectorAll(".schema rect")].map((rect) => rect.getBBox());
const holds = (b, {x, y}) => b.x + 1 < x && x < b.x + b.width - 1 && b.y + 1 < y && y < b.y + b.height - 1;
const isInside = (point) => boxes.some((box) => holds(box, point));
const points = (path) => Array.from({length: 200}, (_, at) => path.getPointAtLength(path.getTotalLength() * at / 199));
return [...document.querySelectorAll(".schema .route")].filter((path) => points(path).some(isInside)).length;
"""


def test_in_a_large_report_nothing_overlaps_no_edge_crosses_a_box_and_no_colour_repeats(browser):
    pick = random.Random(0)
    table = pa.table({"id": range(40), "name": [f"Name {'Wm' * (n % 9)}" for n in range(40)], "to": [7, 9] * 20})
    labels = [f"{'Wide' * (n % 4)}Label{n}" for n in range(45)]
    mapping = t2g.Mapping().source("t", table)
    for number, label in enumerate(labels):
        mapping = mapping.node(label, source="t", key="id", properties=["name"])
        for other in pick.sample(labels[: number + 1], min(number + 1, 1 + number % 2)):
            mapping = mapping.edge(f"HAS_{other.upper()}", source="t", start=(label, "id"), end=(other, "to"))
    t2g.build(mapping).report("report.html")
    browser.get(Path("report.html").absolute().as_uri())
    assert browser.execute_script(OVERLAPS, ".schema rect, .schema .caption text") == 0
    assert browser.execute_script(OVERLAPS, ".node") == 0
    assert browser.execute_script(CROSSINGS) == 0
    assert len({rect.value_of_css_property("stroke") for rect in find(browser, ".schema rect")}) == 45
    assert len(find(browser, ".node")) == 50


def test_a_report_without_values_holds_none(graph):
    assert "Ada" in graph.report().html
    assert not any(value in graph.report(values=False).html for value in ("Ada", "Bo<", "Cy"))
