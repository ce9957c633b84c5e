//! Tells the tests which outside tools they have, so that those which lack one are reported as ignored.

const NEEDS: [(&str, &[&str]); 3] = [
    ("has_python", &["TABLE2GRAPH_PYTHON"]),
    ("has_data", &["TABLE2GRAPH_DATA"]),
    ("has_databases", &["TABLE2GRAPH_POSTGRES", "TABLE2GRAPH_MYSQL"]),
];

fn main() {
    for (condition, variables) in NEEDS {
        println!("cargo::rustc-check-cfg=cfg({condition})");
        for variable in variables {
            println!("cargo::rerun-if-env-changed={variable}");
        }
        if variables
            .iter()
            .all(|name| std::env::var_os(name).is_some_and(|value| !value.is_empty()))
        {
            println!("cargo::rustc-cfg={condition}");
        }
    }
}
