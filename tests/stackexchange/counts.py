"""Print the counts that stackexchange.xml should give, worked out with Python's own XML parser."""

import json
import re
import sys
from pathlib import Path
from xml.etree import ElementTree


def rows(name):
    return [row.attrib for row in ElementTree.parse(Path(sys.argv[1]) / f"{name}.xml").getroot()]


def values(name, column):
    return {row[column] for row in rows(name)}


def links(name, start, starts, end, ends):
    return len({(row[start], row[end]) for row in rows(name) if row.get(start) in starts and row.get(end) in ends})


users, posts, comments, votes = (values(name, "Id") for name in ("Users", "Posts", "Comments", "Votes"))
tags, badges = values("Tags", "TagName"), values("Badges", "Name")
nodes = {"User": users, "Post": posts, "Comment": comments, "Vote": votes, "Tag": tags, "Badge": badges}
edges = {
    "TAGGED": sum(len(set(re.findall("<(.*?)>", row.get("Tags", "")))) for row in rows("Posts")),
    "WROTE": links("Posts", "OwnerUserId", users, "Id", posts) + links("Comments", "UserId", users, "Id", comments),
    "ANSWERS": links("Posts", "Id", posts, "ParentId", posts),
    "COMMENT_ON": links("Comments", "Id", comments, "PostId", posts),
    "VOTE_ON": links("Votes", "Id", votes, "PostId", posts),
    "EARNED": links("Badges", "UserId", users, "Name", badges),
    "LINKS_TO": links("PostLinks", "PostId", posts, "RelatedPostId", posts),
    "DUPLICATES": sum(row["LinkTypeId"] == "3" for row in rows("PostLinks")),
    "ACCEPTED": links("Posts", "Id", posts, "AcceptedAnswerId", posts),
}
print(json.dumps({"node_labels": {label: len(keys) for label, keys in nodes.items()}, "edge_labels": edges}))
