"""The mapping editor in a real browser. `tests/studio.rs` checks its server."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest
from chromium import HOSTILE, find
from conftest import ROOT
from editor_page import COMMAND, Page, editing, group, wait_for
from selenium.webdriver import ActionChains, Keys

import table2graph as t2g

pytestmark = pytest.mark.filterwarnings("ignore::table2graph.Table2GraphWarning")


@pytest.fixture
def shop():
    return Path(shutil.copytree(ROOT / "mappings/examples/shop", "shop")) / "shop.xml"


def test_clicks_alone_lead_from_csv_files_to_an_export_and_the_saved_mapping_builds_the_same_graph(browser, shop):
    shop.unlink()
    with editing(browser, "shop") as page:
        assert page.counts().items() >= {"Customer": "5", "Order": "7", "Product": "4", "Tag": "3"}.items()
        assert "Ada Quill" in page.text("#rows-pane")
        assert "which has 3 of its 4 distinct values" in page.text("#side")
        page.click("Dismiss Product → HAS_TAG → Tag")
        page.click("Accept all")
        assert "nothing to review" in page.text("#side")

        # An order has several rows, and its edges follow its new key.
        page.choose("Order")
        page.pick("Column of row_id", "order_id", group("Key"))
        for column in ("sku", "customer_id"):
            page.click(f"Remove {column}", group("Properties"))
        page.pick("Merge rule of quantity", "sum")
        assert page.counts().items() >= {"Order": "5", "HAS_PRODUCT": "6"}.items()

        page.choose("customers")
        page.click("Make a node of each country")
        assert page.counts().items() >= {"Country": "2", "HAS_COUNTRY": "4"}.items()
        page.choose("products")
        page.pick("Type of price", "measurement")

        page.click("Rejects")
        assert "dangling edge" in page.text("#preview-pane")
        page.choose("HAS_CUSTOMER")
        page.pick("If an end is missing", "Create the node, with only its key")
        assert "Nothing is left out" in page.text("#preview-pane")

        page.click("Draw an edge")
        page.click("Customer", "#diagram")
        page.click("Product", "#diagram")
        assert page.control("Table").get_property("value") == "orders"
        page.choose("Customer")
        page.pick("Column to test", "email")
        page.pick("Test", "is filled")
        page.click("Add")
        assert "2 rows left out by a condition" in page.text(".summary")
        page.click("Find duplicates")
        assert "CustomerEntity" in page.text("#diagram")

        page.click("XML")
        assert "email IS NOT NULL" in page.text("dialog")
        page.click("Close")
        page.click("Plan")
        assert "HAS_COUNTRY" in page.text("dialog")
        page.click("Close")
        assert not Path("graph.mapping.xml").exists()

        page.click("Build")
        assert "nodes and" in page.text("#built .lead")
        page.click("Export")
        page.pick("Format", "JSON Lines")
        page.click("Write the export")
        assert str(Path("graph.jsonl").absolute()) in page.text("dialog")
        loaded = "return performance.getEntriesByType('resource').map(({name}) => new URL(name).hostname)"
        assert set(browser.execute_script(loaded)) == {"127.0.0.1"}

    subprocess.run([*COMMAND, "build", "graph.mapping.xml", "--out", "again"], check=True, capture_output=True)
    again = t2g.open("again")
    assert not t2g.diff("graph", again)
    again.export("jsonl", "again.jsonl")
    assert sorted(Path("graph.jsonl").read_text().splitlines()) == sorted(Path("again.jsonl").read_text().splitlines())
    assert again.sql('SELECT quantity FROM "Order" WHERE order_id = 1001')[0][0].as_py() == 5
    assert str(again.nodes("Product").schema.field("price").type) == "double"
    assert "Tag" not in again.stats()["node_labels"]


def test_an_edit_changes_only_its_own_lines_and_undo_restores_every_byte(browser, shop):
    original = shop.read_bytes().replace(b"\n", b"\r\n")
    shop.write_bytes(original)
    with editing(browser, shop) as page:
        page.choose("Customer")
        page.type("Label", "Client")
        page.type("Name of emails", "e-mail")
        page.click("Save")
        renamed = original.replace(b">Customer<", b">Client<").replace(b'"Customer"', b'"Client"')
        assert shop.read_bytes() == renamed.replace(b"AS emails", b'AS "e-mail"').replace(b'"emails"', b'"e-mail"')
        page.choose("Product")
        page.click("Remove the mapping from products")
        assert page.counts().keys() == {"Client", "City", "Order", "LIVES_IN", "PLACED"}
        for step in ["Undo"] * 3 + ["Redo", "Undo", "Save"]:
            page.click(step)
        assert not page.control("Undo").is_enabled()
        assert (shop.read_bytes(), page.counts()["Customer"]) == (original, "4")


def test_the_keyboard_alone_renames_draws_an_edge_undoes_and_saves(browser, shop):
    def press(*keys, holding=None):
        actions = ActionChains(browser)
        (actions.key_down(holding).send_keys(*keys).key_up(holding) if holding else actions.send_keys(*keys)).perform()
        page.settle()

    def tab_to(name, within="body"):
        wanted = page.control(name, within)
        assert any(press(Keys.TAB) or browser.switch_to.active_element == wanted for _ in range(150)), name

    with editing(browser, shop) as page:
        tab_to("City", "#outline")
        press(Keys.DOWN, Keys.DOWN)
        assert page.text("#side h2") == "Order nodes"
        tab_to("Draw an edge")
        press(Keys.ENTER)
        for label in ("Customer", "Product"):
            tab_to(label, "#diagram")
            press(Keys.ENTER)
        tab_to("Label")
        press("BOUGHT", Keys.TAB)
        press("z", holding=Keys.CONTROL)
        assert page.text("#side h2") == "HAS_PRODUCT edges"
        press("y", holding=Keys.CONTROL)
        press("s", holding=Keys.CONTROL)
        assert page.text("#saving") == "Saved"
    assert t2g.build(shop).edges("BOUGHT").num_rows == 4


def test_dragging_from_box_to_box_draws_an_edge_and_a_table_becomes_nodes(browser, shop):
    with editing(browser, shop) as page:
        page.choose("orders")
        page.click("Make a node of each row")
        assert page.counts()["Order2"] == "5"
        start, end = (page.control(name, "#diagram") for name in ("Order2", "Product"))
        ActionChains(browser).drag_and_drop(start, end).perform()
        page.settle()
        page.click("Reverse")
        assert [page.control(f"{end} node").get_property("value") for end in ("From", "To")] == ["Product", "Order2"]
        assert page.counts()["HAS_PRODUCT"] == "6"


def test_a_mistake_shows_at_its_field_and_goes_when_it_is_mended(browser, shop):
    with editing(browser, shop) as page:
        page.choose("Customer")
        page.type("Condition as SQL", "nmae != 'test'")
        assert page.text("#side .mistake") == page.text(f"{group('Only rows where')} .mistake")
        assert page.text("#side .mistake") == "source customers has no column nmae\ndid you mean name?"
        assert page.counts()["Customer"] == "!"
        page.click("Undo")
        assert not find(browser, ".mistake")

        page.choose("products")
        page.pick("Type of title", "whole number")
        assert page.text(".column.invalid .name") == "title"
        assert "Kettle" in page.text(".column.invalid .mistake")
        page.click("Build")
        assert "Kettle" in page.text("dialog pre")
        page.click("Close")
        page.click("Undo")

        page.choose("PLACED")
        page.pick("If an end is missing", "Stop the build")
        assert find(browser, f"{group('If an end is missing')} .mistake")
        page.click("Remove customer_id", group("From"))
        assert page.text(f"{group('From')} .mistake") == "edge PLACED has no from_key_properties\nadd a column"


def test_a_doubtful_suggestion_follows_a_new_name_and_can_be_accepted_or_dismissed(browser):
    phones = [f"555-01{number:02}" for number in range(30)]
    for name, own in (("staff", phones[:20]), ("guests", phones[10:])):
        rows = "".join(f"{name}{number},{phone}\n" for number, phone in enumerate(own * 2))
        Path(f"{name}.csv").write_text(f"id,phone\n{rows}")
    with editing(browser, "staff.csv", "guests.csv") as page:
        assert "would give each value one Phone node" in page.text(".doubtful")
        page.choose("Guest")
        page.type("Label", "Visitor")
        page.click("Suggestions")
        page.click("Dismiss", ".doubtful")
        assert not find(browser, ".doubtful")
        page.click("Undo")
        page.click("Accept", ".doubtful")
        assert (page.counts()["Phone"], page.counts()["Visitor"]) == ("30", "40")
        assert not find(browser, ".doubtful, .mistake")


def test_a_change_made_outside_is_followed_and_never_overwritten(browser, shop):
    with editing(browser, shop) as page:
        shop.write_text(shop.read_text().replace("City", "Town"))
        wait_for(lambda: "Town" in page.counts())
        assert "changed outside" in page.text("#notices")

        page.choose("Town")
        page.type("Label", "Mine")
        theirs = shop.read_text().replace("Town", "Theirs")
        shop.write_text(theirs)
        page.click("Save")
        page.click("Build")
        assert (shop.read_text(), Path("graph").exists()) == (theirs, False)
        wait_for(lambda: find(browser, ".conflict"))
        page.click("Save mine as a copy")
        assert (shop.read_text(), Path("shop/shop-2.xml").read_text()) == (theirs, theirs.replace("Theirs", "Mine"))

        Path("shop/shop-2.xml").write_text("<Mappings>")
        wait_for(lambda: "never closed" in page.text("#preview-pane"))


def test_markup_in_data_stays_text(browser):
    cell = '"' + HOSTILE.replace('"', '""') + '"'
    Path("<img src=x>.csv").write_text(f"id,name,{cell}\n1,{cell},{cell}\n2,Bo,x\n")
    with editing(browser, "<img src=x>.csv") as page:
        assert page.text("#rows-pane h2") and find(browser, "#rows-pane td")[1].get_property("textContent") == HOSTILE
        find(browser, "#outline .node > button")[0].click()
        page.type("Label", HOSTILE)
        assert page.control(HOSTILE, "#diagram")
        page.type("Name of name", HOSTILE + "2")
        page.pick("Column to test", HOSTILE)
        page.type("Value to test for", HOSTILE)
        assert page.counts() == {HOSTILE: "1"}
        for view in ("XML", "Close", "Plan", "Close", "Build"):
            page.click(view)
            assert (len(find(browser, "img, script")), browser.title) == (1, "graph.mapping.xml · Table2Graph")
    assert t2g.open("graph").nodes(HOSTILE).to_pylist()[0][HOSTILE + "2"] == HOSTILE


def test_a_click_in_the_report_expands_a_node_and_a_graph_is_replaced_only_on_request(browser):
    Path("people.csv").write_text("id,boss\n" + "".join(f"{number},{number % 3}\n" for number in range(300)))
    mapping = t2g.Mapping().source("p", "people.csv").node("P", source="p", key="id")
    mapping.edge("UNDER", source="p", start=("P", "id"), end=("P", "boss")).save("m.xml")
    t2g.build(mapping, "graph")
    manifest = Path("graph/manifest.json").read_text()
    with t2g.studio("m.xml", browser=False) as editor:
        browser.get(editor.url)
        page = Page(browser)
        page.click("Build")
        page.click("Keep it")
        assert Path("graph/manifest.json").read_text() == manifest
        page.click("Build")
        page.click("Replace it")
        (boss,) = [node for node in find(browser, "#built .node") if node.text in ("P 0", "P 1", "P 2")]
        assert len(find(browser, "#built .node")) == 50
        boss.click()
        page.settle()
        assert (len(find(browser, "#built .node")), len(find(browser, "#built .node.chosen"))) == (60, 1)
    assert json.loads(Path("graph/manifest.json").read_text())["nodes"][0]["count"] == 300


def test_a_page_from_another_origin_cannot_change_the_mapping_even_with_the_token(browser, shop):
    with t2g.studio(shop, browser=False) as editor, t2g.studio(shop, browser=False) as other:
        address, token = editor.url.split("/?token=")
        browser.get(address)
        assert "with its token" in find(browser, "body")[0].text
        # A file has no policy of its own to stop the request, and an origin that is not the editor's.
        Path("other.html").write_text("")
        browser.get(Path("other.html").absolute().as_uri())
        change = {"call": "edit", "version": 1, "changes": [{"change": "remove", "path": [0]}], "accepted": []}
        send = "return fetch(arguments[0], {method: 'POST', mode: 'no-cors', body: arguments[1]}).then((r) => r.type)"
        assert browser.execute_script(send, f"{address}/{token}/api", json.dumps(change)) == "opaque"
        browser.get(editor.url)
        assert Page(browser).text("#saving") == "Saved"
        assert other.url.split("token=")[1] != token
