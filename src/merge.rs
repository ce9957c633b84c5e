//! The command that integrates mappings.

use std::io::{self, Write};

use table2graph_engine::{self as engine, DefaultMatcher, Error, Mapping, Match};

use crate::arguments::Merge;
use crate::commands::{Failure, print, warn, with_limits};
use crate::progress;

pub fn merge(arguments: Merge) -> Result<(), Failure> {
    let Merge {
        mappings,
        threshold,
        synonyms,
        matches,
        no_matches,
        same_keys,
        different_keys,
        out,
        overwrite,
        limits,
    } = arguments;
    let mappings = mappings.iter().map(Mapping::load).collect::<Result<Vec<_>, _>>()?;
    let matcher = synonyms.map_or(Ok(DefaultMatcher::default()), |path| {
        std::fs::read(&path).map(DefaultMatcher::with_synonyms).map_err(|cause| {
            Error::Usage(format!(
                "cannot read the synonyms in {}: {cause}\n  help: check the path",
                path.display()
            ))
        })
    })?;
    let out = out.filter(|out| out.as_os_str() != "-");
    let merged = progress::show(|callback| {
        let mut merge = with_limits!(engine::Merge::new(mappings), limits)
            .threshold(threshold)
            .matcher(&matcher);
        for (pairs, must) in [(matches, true), (no_matches, false)] {
            for (one, other) in pairs {
                merge = merge.matching(one, other, must);
            }
        }
        for (labels, are_same) in [(same_keys, true), (different_keys, false)] {
            for label in labels {
                merge = merge.same_keys(label, are_same);
            }
        }
        let merge = merge.overwrite(overwrite).on_progress(callback);
        out.as_ref().map_or_else(|| merge.run(), |out| merge.save(out))
    })?;
    let report = report(&merged.matches);
    let written = merged.mapping.without_passwords();
    if written.text() != merged.mapping.text() {
        warn(&[
            "the mapping has a variable in place of each password; set them before building".into()
        ]);
    }
    match out {
        Some(out) => print(&format!("{report}Wrote {}\n", out.display())),
        None => {
            let _ = io::stderr().write_all(report.as_bytes());
            print(written.text())
        }
    }
}

fn report(matches: &[Match]) -> String {
    let mut lines = Vec::new();
    for own in matches.chunk_by(|a, b| a.mapping == b.mapping) {
        lines.push(format!("{}:", own[0].mapping));
        for label in own {
            lines.push(format!("  {label}"));
            lines.extend(label.properties.iter().map(|property| format!("    {property}")));
        }
    }
    // Evidence can quote a value, which must not drive a terminal.
    lines.iter().map(|line| line.replace(char::is_control, " ") + "\n").collect()
}
