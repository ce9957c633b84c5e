"""The three queries of Orel, Zakošek and Baranović (2017), in Ladybug and in SQLite over the Stack Exchange dump.

usage: queries.py invent | compare

The dump has one duplicate, so `invent` writes links.xml with a longer chain of them.
"""

import sqlite3
import sys
from xml.etree import ElementTree

import loaders

QUERIES = [
    (
        """MATCH (u:User)-[:WROTE]->(a:Post)-[:ANSWERS]->(:Post) OPTIONAL MATCH (q:Post)-[:ACCEPTED]->(a)
        RETURN u.Id, count(q) * 1.0 / count(a)""",
        """SELECT a.OwnerUserId, avg(q.AcceptedAnswerId IS a.Id) FROM Posts a JOIN Posts q ON q.Id = a.ParentId
        WHERE a.OwnerUserId IN (SELECT Id FROM Users) GROUP BY 1""",
    ),
    (
        "MATCH (u:User)-[:WROTE]->(c:Comment) RETURN u.Id, avg(c.Score)",
        "SELECT UserId, avg(Score) FROM Comments WHERE UserId IN (SELECT Id FROM Users) GROUP BY 1",
    ),
    (
        "MATCH (a:Post)-[e:DUPLICATES*1..4]->(b:Post) RETURN a.Id, b.Id, length(e)",
        """WITH RECURSIVE link AS (SELECT PostId AS a, RelatedPostId AS b FROM PostLinks WHERE LinkTypeId = 3),
        chain AS (SELECT a, b, 1 AS n FROM link UNION ALL
            SELECT chain.a, link.b, n + 1 FROM chain JOIN link ON link.a = chain.b WHERE n < 4)
        SELECT * FROM chain""",
    ),
]


def rows(path):
    return [row.attrib for row in ElementTree.parse(path).getroot()]


def invent():
    links, posts = ElementTree.parse("dump/PostLinks.xml"), [post["Id"] for post in rows("dump/Posts.xml")[-7:]]
    for number, (a, b) in enumerate([*zip(posts, posts[1:6], strict=False), (posts[6], posts[2])]):
        ElementTree.SubElement(
            links.getroot(), "row", Id=str(900_000 + number), PostId=a, RelatedPostId=b, LinkTypeId="3"
        )
    links.write("links.xml")


def compare():
    graph, database = loaders.connect(), sqlite3.connect(":memory:")
    for table in ("Users", "Posts", "Comments", "PostLinks"):
        records = rows("links.xml" if table == "PostLinks" else f"dump/{table}.xml")
        columns = sorted({column for record in records for column in record})
        database.execute(f"CREATE TABLE {table} ({', '.join(f'{column} INT' for column in columns)})")
        values = [[record.get(column) for column in columns] for record in records]
        database.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' * len(columns))})", values)
    for cypher, sql in QUERIES:
        answers = [graph.execute(cypher).get_all(), database.execute(sql)]
        ours, theirs = (sorted([round(value, 9) for value in row] for row in answer) for answer in answers)
        assert ours == theirs and len({row[-1] for row in ours}) >= 4, (ours, theirs)
    print(len(QUERIES), "answers are equal")


{"invent": invent, "compare": compare}[sys.argv[1]]()
