"""Print, as JSON, what DuckDB counts for each label of ldbc.xml.

usage: counts.py LDBC_FOLDER
"""

import json
import sys
from pathlib import Path

import duckdb

NODES = ["Person", "Forum", "Post", "Comment", "Organisation", "Place", "Tag", "TagClass"]
# For each edge label, its tables and the positions of their two key columns.
EDGES = {
    "IS_LOCATED_IN": [("person", 1, 9), ("post", 1, 11), ("comment", 1, 8), ("organisation", 1, 5)],
    "HAS_CREATOR": [("post", 1, 9), ("comment", 1, 7)],
    "REPLY_OF": [("comment", 1, 9), ("comment", 1, 10)],
    "HAS_MODERATOR": [("forum", 1, 4)],
    "CONTAINER_OF": [("post", 10, 1)],
    "IS_PART_OF": [("place", 1, 5)],
    "HAS_TYPE": [("tag", 1, 4)],
    "IS_SUBCLASS_OF": [("tagclass", 1, 4)],
    "HAS_TAG": [(f"{table}_hasTag_tag", 1, 2) for table in ("comment", "forum", "post")],
    "HAS_MEMBER": [("forum_hasMember_person", 1, 2)],
    "HAS_INTEREST": [("person_hasInterest_tag", 1, 2)],
    "KNOWS": [("person_knows_person", 1, 2)],
    "LIKES": [("person_likes_comment", 1, 2), ("person_likes_post", 1, 2)],
    "STUDY_AT": [("person_studyAt_organisation", 1, 2)],
    "WORK_AT": [("person_workAt_organisation", 1, 2)],
}


def distinct_pairs(table, first, second):
    path = next(Path(sys.argv[1]).glob(f"*/{table}_0_0.csv"))
    pairs = f"SELECT DISTINCT #{first} a, #{second} b FROM read_csv(?, delim='|', header=true, all_varchar=true)"
    query = f"SELECT count(*) FROM ({pairs}) WHERE a IS NOT NULL AND b IS NOT NULL"
    return duckdb.execute(query, [str(path)]).fetchall()[0][0]


nodes = {label: distinct_pairs(label.lower(), 1, 1) for label in NODES}
edges = {label: sum(distinct_pairs(*part) for part in parts) for label, parts in EDGES.items()}
print(json.dumps({"node_labels": nodes, "edge_labels": edges}))
