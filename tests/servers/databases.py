"""Run a command while a new PostgreSQL and a new MariaDB listen on loopback, with TLS.

usage: databases.py COMMAND...

The command finds them in TABLE2GRAPH_POSTGRES and TABLE2GRAPH_MYSQL, and the authority that signed their
certificate in TABLE2GRAPH_DATABASE_CA. The certificate names 127.0.0.1 only.

TABLE2GRAPH_POSTGRES_PAIR has the ports of a further primary and its standby. Their certificates lie beside the
authority's. POSTGRES_BIN chooses the folder of PostgreSQL's programs.
"""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import trustme

PASSWORD = "tests-only-secret"
# Neither server will run as root.
USER = "nobody" if os.geteuid() == 0 else None
POSTGRES_BIN = filter(None, [os.environ.get("POSTGRES_BIN"), *map(str, Path("/usr/lib/postgresql").glob("*/bin"))])
PATH = os.pathsep.join([*POSTGRES_BIN, os.environ["PATH"], "/usr/sbin"])


def start(folder, program, *arguments):
    with open(folder / "log", "a") as log:
        command = [shutil.which(program, path=PATH), *arguments]
        return subprocess.Popen(command, cwd=folder, user=USER, stdin=subprocess.DEVNULL, stdout=log, stderr=log)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def serve(stack, folder, server, stop, is_ready):
    stack.callback(server.wait)
    stack.callback(server.send_signal, stop)
    deadline = time.monotonic() + 120
    while start(folder, *is_ready).wait() != 0:
        if server.poll() is not None or time.monotonic() > deadline:
            sys.exit((folder / "log").read_text())
        time.sleep(0.2)


def run(folder, line, *more):
    if start(folder, *line.split(), *more).wait() != 0:
        sys.exit((folder / "log").read_text())


def serve_postgres(stack, folder, data, *settings):
    port = free_port()
    settings += ("listen_addresses=127.0.0.1", f"port={port}", "unix_socket_directories=", "fsync=off", "ssl=on")
    server = start(folder, "postgres", "-D", data, *(f"--{setting}" for setting in settings))
    serve(stack, folder, server, signal.SIGQUIT, ["pg_isready", "-h", "127.0.0.1", "-p", str(port), "-U", "postgres"])
    return port


def postgres(stack, folder):
    run(folder, "initdb -D pg -U postgres --pwfile=password -A scram-sha-256 -E UTF8 --locale=C --no-sync")
    files = [f"ssl_cert_file={folder}/server.pem", f"ssl_key_file={folder}/server.pem"]
    return (
        f"postgres://postgres:{PASSWORD}@127.0.0.1:{serve_postgres(stack, folder, 'pg', *files, 'timezone=Asia/Tokyo')}"
    )


def postgres_pair(stack, folder):
    """Their certificates are made as in PostgreSQL's manual: one signs itself, and the others are of version 1."""
    for name, subject in [("self", "db.test"), ("root", "root.test"), ("forged", "root.test")]:
        run(folder, f"openssl req -new -x509 -nodes -subj /CN={subject} -keyout {name}.key -out {name}.crt")
    for name, subject in [("signed", "db.test"), ("carol", "carol")]:
        run(folder, f"openssl req -new -nodes -subj /CN={subject} -keyout {name}.key -out {name}.csr")
        run(folder, f"openssl x509 -req -in {name}.csr -CA root.crt -CAkey root.key -CAcreateserial -out {name}.crt")

    def files(name):
        return f"ssl_cert_file=../{name}.crt", f"ssl_key_file=../{name}.key", "ssl_ca_file=../root.crt"

    run(folder, "initdb -D primary -U postgres -A trust -E UTF8 --locale=C --no-sync")
    rules = folder / "primary/pg_hba.conf"
    rules.write_text("hostssl all carol 127.0.0.1/32 cert\n" + rules.read_text())
    primary = serve_postgres(stack, folder, "primary", *files("self"))
    tables = "CREATE TABLE kept (id int PRIMARY KEY); CREATE UNLOGGED TABLE cache (id int PRIMARY KEY)"
    run(folder, f"psql -X -h 127.0.0.1 -p {primary} -U postgres -c", f"CREATE USER carol SUPERUSER; {tables}")
    run(folder, f"pg_basebackup -h 127.0.0.1 -p {primary} -U postgres -D standby -R --checkpoint=fast --no-sync")
    return f"{primary},{serve_postgres(stack, folder, 'standby', *files('signed'), 'ssl_max_protocol_version=TLSv1.2')}"


def mariadb(stack, folder):
    port, own = free_port(), ["--no-defaults", f"--datadir={folder}/maria", "--innodb-flush-log-at-trx-commit=0"]
    start(folder, "mariadb-install-db", *own, "--skip-test-db").wait()
    settings = ["bind-address=127.0.0.1", f"port={port}", f"socket={folder}/socket", f"init-file={folder}/init.sql"]
    settings += [f"ssl-cert={folder}/server.pem", f"ssl-key={folder}/server.pem", "default-time-zone=+09:00"]
    settings += [f"ssl-ca={folder}/ca.pem"]
    server = start(
        folder, "mariadbd", *own, "--character-set-server=utf8mb4", *(f"--{setting}" for setting in settings)
    )
    client = ["mariadb", "--no-defaults", "-h127.0.0.1", f"-P{port}", "-utester", f"-p{PASSWORD}", "-eDO 0"]
    serve(stack, folder, server, signal.SIGKILL, client)
    return f"mysql://tester:{PASSWORD}@127.0.0.1:{port}"


def main():
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    with ExitStack() as stack:
        folder, authority = Path(stack.enter_context(tempfile.TemporaryDirectory())), trustme.CA()
        authority.cert_pem.write_to_path(folder / "ca.pem")
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")
        (folder / "server.pem").chmod(0o600)
        (folder / "password").write_text(PASSWORD)
        (folder / "init.sql").write_text(f"GRANT ALL ON *.* TO tester IDENTIFIED BY '{PASSWORD}' WITH GRANT OPTION;\n")
        for path in [folder, *folder.iterdir()] if USER else []:
            shutil.chown(path, USER)
        found = {
            "TABLE2GRAPH_POSTGRES": postgres(stack, folder),
            "TABLE2GRAPH_POSTGRES_PAIR": postgres_pair(stack, folder),
            "TABLE2GRAPH_MYSQL": mariadb(stack, folder),
            "TABLE2GRAPH_DATABASE_CA": str(folder / "ca.pem"),
        }
        sys.exit(subprocess.run(sys.argv[1:], env=os.environ | found, check=False).returncode)


if __name__ == "__main__":
    main()
