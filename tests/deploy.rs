//! The recipes in `deploy/`, as far as they can be checked without a container engine.

use std::process::Command;

use crate::examples::example;
use crate::support::*;

#[test]
fn the_script_starts_and_stops_a_cluster() {
    let project = example("person");
    let script = |arguments: &[&str]| {
        let mut command = Command::new(repository().join("deploy/local-cluster"));
        command
            .args(arguments)
            .current_dir(project.path(""))
            .env("TABLE2GRAPH", env!("CARGO_BIN_EXE_table2graph"))
            .env("CLUSTER_PORT", "0");
        finish(&mut command)
    };
    let address = script(&["start", "2", "--cores", "2"]).ok();
    let build = || {
        project.run(&[
            "build",
            "m.xml",
            "--out",
            "graph",
            "--overwrite",
            "--cluster",
            address.trim(),
        ])
    };
    let built = build();
    let second = script(&["start"]);
    script(&["stop"]).ok();
    has(&built.ok(), &["4 nodes"]);
    has(&second.stderr, &["a cluster is running"]);
    has(&build().stderr, &["cannot reach the scheduler"]);
    assert_eq!(
        project.files_in(".local-cluster"),
        ["executor-1.log", "executor-2.log", "scheduler.log"]
    );
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn the_manifests_fit_the_kubernetes_schema_and_their_commands_parse() {
    let mut python = python();
    let script = "
import kubernetes_validate, yaml
objects = list(yaml.safe_load_all(open('kubernetes.yaml')))
for each in objects: kubernetes_validate.validate(each, '1.33', strict=True)
commands = [each['spec']['template']['spec']['containers'][0]['args'] for each in objects if each['kind'] == 'Deployment']
commands += [each['command'] for each in yaml.safe_load(open('compose.yaml'))['services'].values() if 'command' in each]
for each in commands: print(*each)";
    let commands =
        finish(python.current_dir(repository().join("deploy")).args(["-c", script])).ok();
    assert_eq!(commands.lines().count(), 4);
    for command in commands.lines() {
        // An unknown option before `--help` is still an error.
        Project::empty().run(&command.split(' ').chain(["--help"]).collect::<Vec<_>>()).ok();
    }
}
