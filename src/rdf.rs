//! The commands that read RDF.

use std::io;
use std::path::PathBuf;

use indicatif::HumanCount;
use table2graph_engine::{self as engine, Rdf, RowFormat};

use crate::arguments::{AnswerFormat, Check, FileFormat, RdfResources, Sparql, Triples};
use crate::commands::{Failure, print, warn, with_limits};
use crate::queries::standard_input;
use crate::{progress, summary};

/// What messages call a query that has no file.
const UNNAMED_QUERY: &str = "<query>";
const RDF_EXTENSIONS: [&str; 5] = ["nt", "nq", "ttl", "rdf", "owl"];

pub fn sparql(Sparql { data, query, format, resources }: Sparql) -> Result<(), Failure> {
    let query = match query.to_str() {
        Some("-") => engine::Sparql::new(UNNAMED_QUERY, &standard_input()?)?,
        Some(text) if text.contains('{') && !query.exists() => {
            engine::Sparql::new(UNNAMED_QUERY, text)?
        }
        _ => engine::Sparql::load(query)?,
    };
    let row_format = match format {
        None => (!query.is_construct()).then_some(RowFormat::Table),
        Some(AnswerFormat::Table) => Some(RowFormat::Table),
        Some(AnswerFormat::Csv) => Some(RowFormat::Csv),
        Some(AnswerFormat::Json) => Some(RowFormat::Json),
        Some(AnswerFormat::Ntriples) => None,
    };
    warn(&progress::show(|callback| {
        let rdf = rdf(data, resources).on_progress(callback);
        match row_format {
            Some(format) => rdf.write(&query, format, &mut io::stdout()),
            None => rdf.write_triples(&query, &mut io::stdout()),
        }
    })?);
    Ok(())
}

pub fn check(
    Check { data, mut rules, out, format, overwrite, explain, resources }: Check,
) -> Result<(), Failure> {
    // A shell expands `*.ttl` to several arguments.
    let is_data = |path: &&PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        !name.ends_with(".rq") && name.split('.').skip(1).any(|part| RDF_EXTENSIONS.contains(&part))
    };
    let more = rules.iter().take_while(is_data).count();
    let data = [data].into_iter().chain(rules.drain(..more)).collect();
    let rules = rules.iter().map(engine::Sparql::load_all).collect::<Result<Vec<_>, _>>()?.concat();
    let Some(out) = out.filter(|_| !explain) else { return print(&Rdf::explain(&rules)?) };
    let format = match format {
        FileFormat::Csv => RowFormat::Csv,
        FileFormat::Json => RowFormat::Json,
    };
    let checked = progress::show(|callback| {
        rdf(data, resources).overwrite(overwrite).on_progress(callback).check(&rules, format, &out)
    })?;
    warn(&checked.warnings);
    let width = checked.violations.iter().map(|(name, _)| name.chars().count()).max().unwrap_or(0);
    let line = |(name, count): &(String, u64)| {
        format!("{name:<width$}  {:>9}\n", HumanCount(*count).to_string())
    };
    let printed = print(&checked.violations.iter().map(line).collect::<String>());
    match checked.violations.iter().any(|(_, count)| *count > 0) {
        true => Err(Failure::Exit(3)),
        false => printed,
    }
}

pub fn triples(Triples { data, out, overwrite, resources }: Triples) -> Result<(), Failure> {
    let stats = progress::show(|callback| {
        rdf(data, resources).on_progress(callback).keep(&out, overwrite)
    })?
    .stats();
    warn(&stats.report.warnings);
    print(&format!("{}Kept in {}\n", summary::summary(&stats), out.display()))
}

fn rdf<'a>(data: Vec<PathBuf>, RdfResources { resources, work_dir }: RdfResources) -> Rdf<'a> {
    let mut rdf = with_limits!(Rdf::new(data), resources.limits);
    if let Some(folder) = work_dir {
        rdf = rdf.work_folder(folder);
    }
    if let Some(scheduler) = resources.cluster {
        rdf = rdf.cluster(scheduler).tls(resources.tls.given());
    }
    rdf
}
