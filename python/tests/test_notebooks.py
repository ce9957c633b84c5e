"""Runs the notebooks in a real kernel, with one more cell that checks their results."""

import os
import sys
from pathlib import Path

import nbclient
import nbformat

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"


def run(name, checks, monkeypatch):
    """Returns all the HTML that its cells show."""
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(NOTEBOOKS / name, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(checks))
    nbclient.execute(notebook, cwd=NOTEBOOKS, timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return "".join(output.get("data", {}).get("text/html", "") for output in outputs)


def test_the_tour(monkeypatch):
    checks = """
assert graph.stats()["node_labels"] == {"Person": 7, "Team": 2}
assert graph.stats()["edge_labels"] == {"WROTE_TO": 8, "MEMBER_OF": 6}
assert graph.rejects()["value"].to_pylist() == ["99"]
assert busiest.to_pylist()[0] == {"sender": "Ada", "recipient": "Bo", "messages": 7}
assert reached["b.name"].to_pylist() == ["Eli", "Flo"]
# Di lies on the shortest path of each of the 3 × 3 pairs across the two triangles, out of 15 pairs.
assert (bridges.index[0], round(bridges.iloc[0], 6)) == ("Di", 0.6)
"""
    html = run("tour.ipynb", checks, monkeypatch)
    assert all(part in html for part in ["<svg", "<details", "<iframe", ">Person · 7<"])


def test_the_healthcare_case(monkeypatch):
    checks = """
joined = [records for records in doctors["records"].to_pylist() if len(records) > 1]
assert joined == [["1900000011", "E-501", "VT-9001"], ["1900000029", "E-502"], ["E-503", "VT-9002"]]
assert on_cluster.stats() == graph.stats() and graph.stats()["node_labels"]["Doctor"] == 6
assert pairs_on_cluster == pairs and sum(pairs["is_match"].to_pylist()) == 5
"""
    assert "<iframe" in run("healthcare.ipynb", checks, monkeypatch)
