//! A cluster with mutual TLS admits its members, and nobody else, on every port.

use std::process::{Command, Stdio};

use crate::support::*;

fn tls(folder: &str) -> String {
    format!("--tls-cert {folder}/cert.pem --tls-key {folder}/key.pem --tls-ca ours/ca.pem")
}

fn command(project: &Project, line: &str) -> Command {
    project.command(&line.split_whitespace().collect::<Vec<_>>())
}

fn serve(project: &Project, line: &str) -> Server {
    let mut command = command(project, line);
    command.stderr(Stdio::null());
    Server::start(command)
}

/// Opens HTTP/2 on each port with Python's own TLS, in four ways, and prints those that get the server's settings.
const PROBE: &str = r"
import socket, ssl, sys
def is_served(port, way):
    line = socket.create_connection(('127.0.0.1', int(port)), timeout=30)
    if way != 'plain':
        context = ssl.create_default_context(cafile='ours/ca.pem')
        context.set_alpn_protocols(['h2'])
        if way != 'anonymous': context.load_cert_chain(f'{way}/cert.pem', f'{way}/key.pem')
        line = context.wrap_socket(line, server_hostname='table2graph')
    try:
        line.sendall(b'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\4\0\0\0\0\0')
        return line.recv(9)[3:4] == b'\4'
    except (ssl.SSLError, ConnectionError):
        return False
for port in sys.argv[1:]:
    print(*(way for way in ['plain', 'anonymous', 'theirs', 'ours'] if is_served(port, way)))";

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn only_members_get_in_and_they_build_the_local_graph() {
    let rows: String = (0..2000).map(|id| format!("{id},{}\n", (id * 7 + 1) % 2000)).collect();
    let knows = edge("KNOWS", ("P", "id"), ("P", "friend"));
    let project = Project::over(format!("id,friend\n{rows}"), "", &[], &[&node("P", "id"), &knows]);
    for folder in ["ours", "theirs"] {
        finish(
            Command::new(repository().join("deploy/make-certificates")).arg(project.path(folder)),
        )
        .ok();
    }
    let (ours, theirs) = (tls("ours"), tls("theirs"));
    let scheduler = serve(&project, &format!("scheduler --port 0 {ours}"));
    let url = &scheduler.address;
    let executor =
        format!("executor --scheduler {url} --cores 1 --memory-limit 1GB --work-dir work");
    let task_port =
        std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let executors = [format!("--task-port {task_port}"), String::new()]
        .map(|port| serve(&project, &format!("{executor} {port} {ours}")));
    let strangers = ["", &theirs].map(|tls| {
        command(&project, &format!("{executor} {tls}")).stderr(Stdio::piped()).spawn().unwrap()
    });

    let run = |line: &str| finish(&mut command(&project, line));
    let local = project.build_with(project.builder()).unwrap();
    let build = format!("build m.xml --out graph --overwrite --cluster {url}");
    run(&format!("{build} {ours}")).ok();
    assert_eq!(project.built(), local);
    // Executors fetch each other's parts of this query's shuffle.
    let query = "SELECT count(*) AS n FROM (SELECT DISTINCT _to FROM \"KNOWS\")";
    let mut sql = command(&project, &format!("sql graph --format csv --cluster {url} {ours}"));
    assert_eq!(finish(sql.arg(query)).ok(), "n\n2000\n");

    has(&run(&build).stderr, &["cannot reach the scheduler", "--tls-cert"]);
    has(
        &run(&format!("{build} {theirs}")).stderr,
        &["cannot reach the scheduler", "same authority"],
    );
    let distrusting = ours.replace("ours/ca", "theirs/ca");
    has(
        &run(&format!("{build} {distrusting}")).stderr,
        &["cannot reach the scheduler", "certificate"],
    );
    has(
        &run(&format!("{build} {}", ours.replace("ours/key", "theirs/key"))).stderr,
        &["TLS cannot be set up"],
    );
    has(&run(&format!("{build} --tls-cert ours/cert.pem")).stderr, &["--tls-key", "--tls-ca"]);
    for stranger in strangers {
        let output = stranger.wait_with_output().unwrap();
        assert!(!output.status.success());
        has(&String::from_utf8_lossy(&output.stderr), &["cannot reach the scheduler"]);
    }
    let ports = [url, &executors[0].address, &task_port.to_string()]
        .map(|place| place.rsplit(':').next().unwrap().to_owned());
    assert_eq!(
        finish(python().current_dir(project.path("")).args(["-c", PROBE]).args(ports)).ok(),
        "ours\n".repeat(3)
    );
}
