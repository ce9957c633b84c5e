import shutil
import sqlite3
from pathlib import Path

import pandas as pd
import pytest
from chromium import browser, chromium  # noqa: F401
from neo4j_server import running, server  # noqa: F401

import table2graph as t2g

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def example():
    return lambda name: Path(shutil.copytree(ROOT / "mappings/examples" / name, name))


@pytest.fixture
def shop_database():
    with sqlite3.connect("shop.sqlite") as database:
        database.executescript("""
            CREATE TABLE customer (id integer PRIMARY KEY, name text);
            CREATE TABLE purchase (id integer PRIMARY KEY, customer integer REFERENCES customer);
            INSERT INTO customer VALUES (1, 'Ada'), (2, 'Bo'), (3, 'Cy');
            INSERT INTO purchase VALUES (10, 3), (11, 1), (12, 1);""")
    return "shop.sqlite"


@pytest.fixture
def friends():
    def mapping(table=None):
        if table is None:
            table = pd.DataFrame({"id": [1, 2, 3], "name": ["Ada", "Bo", "Cy"], "friend": [2, 3, None]})
        return (
            t2g.Mapping()
            .source("people", table)
            .node("Person", source="people", key="id", properties=["name"])
            .edge("KNOWS", source="people", start=("Person", "id"), end=("Person", "friend"))
        )

    return mapping
