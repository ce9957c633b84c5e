//! Fingerprints the source, so that a cluster can tell two builds of one version apart.
//!
//! The command and the Python package of one source tree get the same fingerprint on any machine.

use std::io;
use std::path::Path;

use xxhash_rust::xxh3::Xxh3;

/// All that decides what a plan means, from the engine's folder.
const SOURCES: [&str; 7] = [
    "src",
    "text/src",
    "../mappings/src",
    "../matching/src",
    "../planner/src",
    "../udfs/src",
    "../Cargo.lock",
];

fn main() -> io::Result<()> {
    let mut hasher = Xxh3::new();
    for path in SOURCES.map(Path::new).into_iter().filter(|path| path.exists()) {
        println!("cargo::rerun-if-changed={}", path.display());
        add(path, &mut hasher)?;
    }
    println!("cargo::rustc-env=TABLE2GRAPH_FINGERPRINT={:08x}", hasher.digest() as u32);
    Ok(())
}

fn add(path: &Path, hasher: &mut Xxh3) -> io::Result<()> {
    if path.is_dir() {
        let mut entries =
            path.read_dir()?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
        entries.sort();
        return entries.iter().try_for_each(|entry| add(entry, hasher));
    }
    if path.extension().is_some_and(|extension| extension == "rs" || extension == "lock") {
        hasher.update(path.as_os_str().as_encoded_bytes());
        hasher.update(&std::fs::read(path)?);
    }
    Ok(())
}
