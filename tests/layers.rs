//! The order of the engine's modules, as `docs/architecture.md` gives it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::{Path, PathBuf};

use regex::Regex;

use crate::support::repository;

/// Each may use only those before it.
const LAYERS: [&str; 9] =
    ["common", "source", "exec", "graph", "convert", "export", "query", "author", "studio"];
const CRATES: [&str; 9] = [
    "engine",
    "engine/layout",
    "engine/text",
    "mappings",
    "matching",
    "planner",
    "udfs",
    "python",
    ".",
];

type Module = Vec<String>;
/// For each file, the files whose modules it names.
type Imports = BTreeMap<PathBuf, BTreeSet<PathBuf>>;

#[test]
fn each_layer_of_the_engine_uses_only_those_before_it() {
    let layer = |file: &Path| LAYERS.iter().position(|layer| file.starts_with(layer));
    let imports = imports(&repository().join("engine/src"));
    assert!(imports[Path::new("convert/builder.rs")].contains(Path::new("graph/stored.rs")));
    for (file, used) in imports.iter().filter(|(file, _)| *file != Path::new("lib.rs")) {
        assert!(layer(file).is_some(), "{} is in no layer", file.display());
        for other in used {
            let is_below = layer(other).is_some() && layer(other) <= layer(file);
            assert!(is_below, "{} uses {}", file.display(), other.display());
        }
    }
}

#[test]
fn no_file_has_a_cycle_with_one_in_another_folder() {
    for folder in CRATES {
        let imports = imports(&repository().join(folder).join("src"));
        assert_eq!(cycle_between_folders(&imports), None, "in {folder}");
    }
}

#[test]
fn a_cycle_is_found_through_nested_imports_and_paths_in_code() {
    let root = tempfile::tempdir().unwrap();
    std::fs::create_dir(root.path().join("inner")).unwrap();
    for (file, text) in [
        ("lib.rs", "mod inner; mod outer; // outer::Named"),
        ("outer.rs", "use crate::{inner::{self, leaf::Leaf}};"),
        ("inner/mod.rs", "pub mod leaf;"),
        ("inner/leaf.rs", "fn call() { super::super::outer::call() }"),
    ] {
        std::fs::write(root.path().join(file), text).unwrap();
    }
    let cycle = ["inner/leaf.rs", "outer.rs", "inner/leaf.rs"].map(PathBuf::from);
    assert_eq!(cycle_between_folders(&imports(root.path())), Some(cycle.to_vec()));
}

fn cycle_between_folders(imports: &Imports) -> Option<Vec<PathBuf>> {
    for (file, used) in imports {
        let elsewhere = used.iter().filter(|other| other.parent() != file.parent());
        let mut routes: VecDeque<_> = elsewhere.map(|other| vec![file, other]).collect();
        let mut seen = BTreeSet::new();
        while let Some(route) = routes.pop_front() {
            let last = route[route.len() - 1];
            if last == file {
                return Some(route.into_iter().cloned().collect());
            }
            let next = imports[last].iter().filter(|next| seen.insert(*next));
            routes.extend(next.map(|next| [&route[..], &[next]].concat()));
        }
    }
    None
}

fn imports(root: &Path) -> Imports {
    let mut files = BTreeMap::new();
    list_modules(root, Path::new(""), &mut files);
    let comments = Regex::new(r"(?m)(^|\s)//.*").unwrap();
    let paths = Regex::new(r"\w+(::\w+)*::\{[^;]*\};|\w+(::\w+)+").unwrap();
    let mut imports = Imports::new();
    for (module, file) in &files {
        let text = std::fs::read_to_string(root.join(file)).unwrap();
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        let code = comments.replace_all(code, "");
        let named = paths.find_iter(&code).flat_map(|found| flattened(found.as_str()));
        let used = named.map(|path| files[&resolved(module, &path, &files)].clone());
        imports.insert(file.clone(), used.filter(|other| other != file).collect());
    }
    imports
}

fn list_modules(root: &Path, folder: &Path, files: &mut BTreeMap<Module, PathBuf>) {
    for entry in root.join(folder).read_dir().unwrap() {
        let path = folder.join(entry.unwrap().file_name());
        if root.join(&path).is_dir() {
            list_modules(root, &path, files);
        } else if let Some(stem) = path.to_str().unwrap().strip_suffix(".rs") {
            let names = stem.split('/').filter(|name| !["lib", "mod"].contains(name));
            files.insert(names.map(String::from).collect(), path);
        }
    }
}

/// `a::{b, c::d}` as `a::b` and `a::c::d`.
fn flattened(tree: &str) -> Vec<String> {
    let mut prefixes = vec![String::new()];
    let mut paths = Vec::new();
    for part in tree.split_inclusive(['{', '}', ',']) {
        let path = prefixes.concat() + part.trim_end_matches(['{', '}', ',']).trim();
        match part.chars().last() {
            Some('{') => prefixes.push(part.trim_end_matches('{').trim().to_owned()),
            _ if path.ends_with("::") => {}
            _ => paths.push(path),
        }
        if part.ends_with('}') {
            prefixes.pop();
        }
    }
    paths
}

/// The module that a path leads to from within another. A path into another crate leads nowhere else.
fn resolved(from: &Module, path: &str, files: &BTreeMap<Module, PathBuf>) -> Module {
    let mut module = from.clone();
    for name in path.split("::") {
        let child = [&module[..], &[name.to_owned()]].concat();
        match name {
            "crate" => module.clear(),
            "super" => drop(module.pop()),
            "self" => {}
            _ if files.contains_key(&child) => module = child,
            _ => break,
        }
    }
    module
}
