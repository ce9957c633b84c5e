//! The arguments of `merge`.

use std::path::PathBuf;

use clap::Args;

use super::{Limits, halves};

#[derive(Args)]
pub struct Merge {
    /// The base, and then the mappings to merge into it
    #[arg(required = true, value_name = "MAPPING")]
    pub mappings: Vec<PathBuf>,
    /// The least score, from 0 to 1, at which labels merge
    #[arg(long, value_name = "T", default_value_t = 0.5)]
    pub threshold: f64,
    /// A file with names that mean the same on each line, and commas between them
    #[arg(long, value_name = "FILE")]
    pub synonyms: Option<PathBuf>,
    /// Force two labels, or two properties written as Label.property, to match
    #[arg(long = "match", value_name = "A=B", value_parser = two_names)]
    pub matches: Vec<(String, String)>,
    /// Forbid two labels or properties to match
    #[arg(long = "no-match", value_name = "A=B", value_parser = two_names)]
    pub no_matches: Vec<(String, String)>,
    /// Fuse this label's nodes with those of its match wherever their keys are equal
    #[arg(long, value_name = "LABEL")]
    pub same_keys: Vec<String>,
    /// Never fuse this label's nodes with those of its match
    #[arg(long, value_name = "LABEL")]
    pub different_keys: Vec<String>,
    /// The file to write [default: standard output, with the matches on standard error]
    #[arg(long, value_name = "MAPPING")]
    pub out: Option<PathBuf>,
    /// Replace the file even if it is not an unedited draft
    #[arg(long)]
    pub overwrite: bool,
    #[command(flatten)]
    pub limits: Limits,
}

fn two_names(text: &str) -> Result<(String, String), &'static str> {
    halves(text).ok_or("write two names, as in Customer=Client or Customer.name=Client.company")
}
