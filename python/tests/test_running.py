import asyncio
import os
import signal
import threading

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
