"""A real Neo4j for the tests that need one. It needs Java and Maven."""

import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import neo4j
import pytest
import trustme

TESTS = Path(__file__).parents[2] / "tests"
sys.path.insert(0, str(TESTS / "servers/neo4j_community"))
from launcher import PASSWORD, Neo4j  # noqa: E402


class Database:
    def __init__(self, server, driver):
        self.url, self.port, self.driver = server.url, server.port, driver

    def __call__(self, query, **parameters):
        with self.driver.session() as session:
            return session.run(query, parameters).values()

    def content(self):
        """All but the node that records the load. Types count, and NaN equals itself."""
        nodes = self("MATCH (n:!_Table2Graph) RETURN labels(n), properties(n)")
        edges = self("MATCH (a)-[r]->(b) RETURN [type(r), coalesce(a._uri + '>' + b._uri, '')], properties(r)")
        return sorted(repr((sorted(labels), sorted(values.items()))) for labels, values in nodes + edges)

    def clear(self):
        self("MATCH (n) CALL (n) { DETACH DELETE n } IN TRANSACTIONS")
        for kind, plural in (("CONSTRAINT", "CONSTRAINTS"), ("INDEX", "RANGE INDEXES")):
            for (name,) in self(f"SHOW {plural} YIELD name"):
                self(f"DROP {kind} `{name}`")


@contextmanager
def connected(server):
    auth = ("neo4j", PASSWORD)
    with (
        server.serving(),
        neo4j.GraphDatabase.driver(server.url, auth=auth, notifications_min_severity="OFF") as driver,
    ):
        yield Database(server, driver)


@pytest.fixture(scope="session")
def running(tmp_path_factory):
    if not (shutil.which("java") and shutil.which("mvn")):
        pytest.skip("needs Java and Maven")
    folder, authority = tmp_path_factory.mktemp("neo4j"), trustme.CA()
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(folder / "public.crt")
    certificate.private_key_pem.write_to_path(folder / "key.pem")
    subprocess.run(["openssl", "pkey", "-in", folder / "key.pem", "-out", folder / "private.key"], check=True)
    authority.cert_pem.write_to_path(folder / "ca.pem")
    with connected(Neo4j(folder / "home", tls=folder)) as database:
        database.authority = folder / "ca.pem"
        yield database


@pytest.fixture
def server(running, monkeypatch):
    for name in ("NEO4J_USER", "NEO4J_USERNAME", "NEO4J_DATABASE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("NEO4J_PASSWORD", PASSWORD)
    running.clear()
    return running
