import re
from pathlib import Path

import pandas as pd
import pytest

import table2graph as t2g

ROOT = Path(__file__).parents[2]


def test_frames_merge_and_link_and_the_result_can_be_saved():
    def people(label, **columns):
        return t2g.Mapping().source("t", pd.DataFrame(columns)).node(label, source="t", key="id", properties="*")

    staff = people("Staff", id=[1, 2], lname=["Quill", "Lind"], phone=["555 01", "555 02"])
    crew = people("Crew", id=[1], lastname=["Lind"], tel=["555-02"])
    assert not t2g.merge(staff, crew).matches[0]["is_merged"]
    merged = t2g.merge([staff, crew], synonyms=[["staff", "crew"]], match={"Staff.phone": "Crew.tel"})
    assert [(each["name"], each["into"]) for each in merged.matches[0]["properties"]][1:] == [
        ("lastname", "lname"),
        ("tel", "phone"),
    ]
    digits = ("Staff", r"regexp_replace(phone, '\D', '', 'g')")
    merged.link("SAME", start=digits, end=digits).save("both.xml")
    graph = t2g.build("both.xml")
    assert graph.stats()["node_labels"] == {"Staff": 3}
    assert graph.walk("(a)-[:SAME]->(b)").select(["a.lname", "b.lname"]).to_pylist() == [
        {"a.lname": "Lind", "b.lname": "Lind"}
    ]


def test_a_broken_cardinality_warns(friends):
    ends = {"start": ("Person", "id"), "end": ("Person", "friend")}
    with pytest.warns(t2g.Table2GraphWarning, match="does not hold for 1 `Person` node"):
        t2g.build(friends().edge("LIKES", source="people", **ends, cardinality=("(1,1)", None)))


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_in_the_manual_runs(page, folder):
    (folder / "mappings").symlink_to(ROOT / "mappings")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)), names)
    assert names["graph"].stats()["edges"] > 0
