"""Neo4j Community, from Maven Central, as an importer and as a Bolt server on loopback.

Run as a script, it only downloads Neo4j. NEO4J_VERSION chooses the release, and JAVA_HOME the Java that runs it.
"""

import os
import shlex
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

HERE = Path(__file__).resolve().parent
VERSION = os.environ.get("NEO4J_VERSION", "5.26.30")
JARS = HERE.parents[2] / "target" / "neo4j" / VERSION
JAVA = str(Path(os.environ["JAVA_HOME"], "bin", "java")) if os.environ.get("JAVA_HOME") else "java"
OPENED = [f"--add-opens=java.base/{package}=ALL-UNNAMED" for package in ("java.nio", "java.io", "sun.nio.ch")]
PASSWORD = "tests-only-secret"
SETTINGS = {
    "dbms.usage_report.enabled": "false",
    "server.default_listen_address": "127.0.0.1",
    "server.default_advertised_address": "127.0.0.1",
    "server.bolt.enabled": "true",
    "server.bolt.telemetry.enabled": "false",
    "server.memory.pagecache.size": "256m",
    "db.tx_log.preallocate": "false",
    "db.temporal.timezone": "+09:00",
    "dbms.security.auth_enabled": "true",
}
# Newer releases would otherwise announce themselves to the local network.
NEWER_SETTINGS = {"server.fleet_discovery.enabled": "false", "dbms.fleet_manager.enabled": "false"}


def download() -> None:
    if not (JARS / "complete").exists():
        options = [f"-Dneo4j.version={VERSION}", f"-DoutputDirectory={JARS}"]
        subprocess.run(["mvn", "-q", "-B", "-f", HERE, *options, "dependency:copy-dependencies"], check=True)
        (JARS / "complete").touch()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port: int = listener.getsockname()[1]
        return port


class Neo4j:
    """An installation in a new folder. With `tls`, a folder of `private.key` and `public.crt`, it also takes TLS."""

    def __init__(self, home: Path, *, tls: Path | None = None, heap: str = "1g", more: dict[str, str] | None = None):
        download()
        self.home = home.resolve()
        self.port = free_port()
        self.url = f"neo4j://127.0.0.1:{self.port}"
        self.java = [JAVA, f"-Xmx{heap}", *OPENED, "-cp", f"{JARS}/*"]
        address = f"127.0.0.1:{self.port}"
        settings = SETTINGS | {"server.bolt.listen_address": address, "server.bolt.advertised_address": address}
        if not VERSION.startswith("5."):
            settings |= NEWER_SETTINGS
        if tls:
            settings |= {
                "server.bolt.tls_level": "OPTIONAL",
                "dbms.ssl.policy.bolt.enabled": "true",
                "dbms.ssl.policy.bolt.base_directory": str(tls.resolve()),
                "dbms.ssl.policy.bolt.client_auth": "NONE",
            }
        for folder in ("conf", "bin"):
            (self.home / folder).mkdir(parents=True)
        lines = [f"{name}={value}\n" for name, value in (settings | (more or {})).items()]
        (self.home / "conf/neo4j.conf").write_text("".join(lines))
        admin = self.home / "bin/neo4j-admin"
        admin.write_text(f'#!/bin/sh\nexec {shlex.join(self.java)} org.neo4j.cli.AdminTool "$@"\n')
        admin.chmod(0o755)
        self.environment = os.environ | {
            "PATH": f"{admin.parent}{os.pathsep}{os.environ['PATH']}",
            "NEO4J_HOME": str(self.home),
            "NEO4J_CONF": str(self.home / "conf"),
        }

    def run(self, *command: str | Path) -> str:
        """Runs a command that finds this installation's `neo4j-admin`."""
        done = subprocess.run(command, env=self.environment, capture_output=True, text=True, check=False)
        if done.returncode != 0:
            raise RuntimeError(done.stdout + done.stderr)
        return done.stdout

    @contextmanager
    def serving(self) -> Iterator[None]:
        """Serves Bolt at `url`, to the user `neo4j` with `PASSWORD`."""
        self.run("neo4j-admin", "dbms", "set-initial-password", PASSWORD)
        command = [*self.java, str(HERE / "Serve.java"), str(self.home)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as server:
            assert server.stdout
            if "ready\n" not in server.stdout:
                raise RuntimeError(f"Neo4j did not start; see {self.home}/logs")
            yield


if __name__ == "__main__":
    download()
