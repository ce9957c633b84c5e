import asyncio
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

import table2graph as t2g


@pytest.fixture
def slow():
    """A build that takes seconds even when optimised."""
    mapping = t2g.Mapping().source("t", pa.table({"n": range(2_000_000)}))
    return mapping.node("N", source="t", key="sha512(repeat(CAST(n AS text), 100)) AS digest")


def test_another_thread_runs_during_a_build_and_can_interrupt_it(slow):
    # The thread wakes only once the build is under way, and signals while the engine has the main thread.
    is_running, steps = threading.Event(), set()

    def interrupt():
        is_running.wait()
        os.kill(os.getpid(), signal.SIGINT)

    def watch(step, fraction):
        steps.add(step)
        if step == "reading t" and 0 <= fraction <= 1:
            is_running.set()

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        t2g.build(slow, out="graph", progress=watch)
    signal.signal(signal.SIGINT, previous)
    assert "reading t" in steps and not os.path.exists("graph")


def test_an_exception_in_the_callback_stops_the_build(slow):
    with pytest.raises(ZeroDivisionError):
        t2g.build(slow, progress=lambda step, fraction: 1 / 0)


def test_builds_work_inside_an_event_loop_and_side_by_side(friends):
    async def edges():
        graphs = await asyncio.gather(*(asyncio.to_thread(t2g.build, friends()) for _ in range(2)))
        return [graph.stats()["edges"] for graph in [t2g.build(friends()), *graphs]]

    assert asyncio.run(edges()) == [2, 2, 2]


def test_a_column_of_mixed_types_is_refused_by_name():
    with pytest.raises(t2g.DataError, match="column zip"):
        t2g.Mapping().source("t", pd.DataFrame({"zip": [1, "N1"]}))


def test_a_closed_cluster_takes_the_three_files_of_tls():
    deploy = Path(__file__).parents[2] / "deploy"
    subprocess.run([deploy / "make-certificates", "tls"], check=True)
    command = Path(sys.executable).with_name("table2graph")
    environment = os.environ | {"TABLE2GRAPH": str(command), "CLUSTER_PORT": "0", "CLUSTER_TLS": "tls"}
    address = subprocess.check_output([deploy / "local-cluster", "start", "1"], env=environment, text=True).strip()
    Path("t.csv").write_text("id\n1\n2\n")
    mapping = t2g.Mapping().source("t", "t.csv").node("N", source="t", key="id")
    tls = {"tls_cert": "tls/cert.pem", "tls_key": "tls/key.pem", "tls_ca": "tls/ca.pem"}
    try:
        graph = t2g.build(mapping, cluster=address, **tls)
        assert graph.sql('SELECT count(*) AS n FROM "N"', cluster=address, **tls).to_pylist() == [{"n": 2}]
        with pytest.raises(t2g.ClusterError, match="cannot reach the scheduler"):
            t2g.build(mapping, cluster=address)
        with pytest.raises(t2g.UsageError, match="three files"):
            t2g.build(mapping, cluster=address, tls_cert="tls/cert.pem")
    finally:
        subprocess.run([deploy / "local-cluster", "stop"], check=True)
