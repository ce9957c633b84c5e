//! Each command as calls to the engine.

use std::ffi::OsString;
use std::fmt;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::CommandFactory;
use table2graph_engine::{self as engine, Build, Explain, Graph, Infer, Mapping};

use crate::arguments::{
    Arguments, Command, Export, ExportFormat, Input, Model, PlanFormat, Resources,
    without_passwords,
};
use crate::{merge, progress, queries, rdf, servers, studio, summary, versions};

pub enum Failure {
    Engine(engine::Error),
    Output(io::Error),
    /// The command has printed what it found, and ends with this code.
    Exit(u8),
}

impl From<engine::Error> for Failure {
    fn from(error: engine::Error) -> Self {
        Failure::Engine(error)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Failure::Engine(error) => error.fmt(f),
            Failure::Output(error) => write!(f, "cannot write the result: {error}"),
            Failure::Exit(code) => write!(f, "exit code {code}"),
        }
    }
}

macro_rules! limited {
    ($builder:expr, $limits:expr) => {
        crate::limited!(
            $builder,
            $limits.threads,
            $limits.memory.memory_limit,
            $limits.memory.spill_dir
        )
    };
}
pub(crate) use limited as with_limits;

/// `given` is the command line, whose passwords no output may quote.
pub fn run(command: Command, given: &[OsString]) -> Result<(), Failure> {
    match command {
        Command::Infer { sources, model, schema, table, exclude_table, out, overwrite, limits } => {
            let model = match model {
                Model::Full => engine::Model::Full,
                Model::Node => engine::Model::Node,
                Model::Zero => engine::Model::Zero,
                Model::Natural => engine::Model::Natural,
            };
            print(&progress::show(|callback| {
                let infer = limited!(infer(&sources), limits)
                    .model(model)
                    .schemas(schema)
                    .tables(table)
                    .exclude_tables(exclude_table)
                    .overwrite(overwrite)
                    .on_progress(callback);
                match out.filter(|out| out.as_os_str() != "-") {
                    Some(out) => infer.save(&out).map(|()| format!("Drafted {}\n", out.display())),
                    None => infer.text(),
                }
            })?)
        }
        Command::Build { input, out, overwrite, keep, incremental, resources } => {
            let started = Instant::now();
            let replaces = overwrite || incremental || keep.is_some_and(|versions| versions > 0);
            let draft = draft_for(&input, &out, replaces, &resources)?;
            let graph = progress::show(|callback| {
                let build = with_resources(resources, build_from(input, draft));
                let build = keep.into_iter().fold(build, Build::keep);
                build.overwrite(overwrite).incremental(incremental).on_progress(callback).run(&out)
            })?;
            let stats = graph.stats();
            warn(&stats.report.warnings);
            print(&format!(
                "{}{}Built {} in {:.2} s\n",
                summary::summary(&stats),
                summary::updates(&stats),
                out.display(),
                started.elapsed().as_secs_f64()
            ))
        }
        Command::Validate { input, json: true } => diagnose(&build(input), given),
        Command::Validate { input, json: false } => {
            warn(&build(input).validate()?);
            print("The mapping is valid.\n")
        }
        Command::Explain { input, physical, summary, analyze, label, format, resources } => {
            let mut options = Explain::default();
            options.physical = physical;
            options.summary = summary;
            options.width = terminal_width();
            options.analyze = analyze;
            options.label = label;
            options.dot = format == PlanFormat::Dot;
            print(&progress::show(|callback| {
                with_resources(resources, build(input)).on_progress(callback).explain(&options)
            })?)
        }
        Command::Stats { graph, json } => {
            let stats = Graph::open(graph)?.stats();
            match json {
                true => print_json(serde_json::to_string_pretty(&stats)),
                false => print(&(summary::summary(&stats) + &summary::measures(&stats))),
            }
        }
        Command::Sql(arguments) => queries::sql(arguments),
        Command::Report { graph, out, no_values, overwrite, limits } => {
            let graph = Graph::open(graph)?;
            print(&progress::show(|callback| {
                let report = limited!(graph.report(), limits)
                    .values(!no_values)
                    .overwrite(overwrite)
                    .on_progress(callback);
                match out.as_os_str() == "-" {
                    true => report.html(),
                    false => report.save(&out).map(|()| format!("Wrote {}\n", out.display())),
                }
            })?)
        }
        Command::Index { graph: folder, limits } => {
            let graph = Graph::open(&folder)?;
            let started = Instant::now();
            progress::show(|callback| limited!(graph.index(), limits).on_progress(callback).run())?;
            print(&format!(
                "Indexed {} in {:.2} s\n",
                folder.display(),
                started.elapsed().as_secs_f64()
            ))
        }
        Command::Walk(arguments) => queries::walk(arguments),
        Command::History { graph, json } => versions::history(&graph, json),
        Command::Diff(arguments) => versions::diff(arguments),
        Command::Load(arguments) => versions::load(arguments),
        Command::Studio(arguments) => studio::studio(arguments),
        Command::Merge(arguments) => merge::merge(arguments),
        Command::Sparql(arguments) => rdf::sparql(arguments),
        Command::Check(arguments) => rdf::check(arguments),
        Command::Triples(arguments) => rdf::triples(arguments),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "table2graph", &mut script);
            print(&String::from_utf8_lossy(&script))
        }
        Command::Scheduler(arguments) => Ok(servers::scheduler(arguments)?),
        Command::Executor(arguments) => Ok(servers::executor(arguments)?),
        Command::Export(arguments) => Ok(export(arguments)?),
    }
}

fn diagnose(build: &Build<'_>, given: &[OsString]) -> Result<(), Failure> {
    let mut diagnostics = build.diagnose()?;
    for diagnostic in &mut diagnostics {
        for text in [&mut diagnostic.message].into_iter().chain(&mut diagnostic.help) {
            *text = without_passwords(std::mem::take(text), given);
        }
    }
    let error = diagnostics.iter().find(|diagnostic| diagnostic.severity == "error");
    let result = serde_json::json!({"valid": error.is_none(), "diagnostics": diagnostics});
    print_json(serde_json::to_string_pretty(&result))?;
    match error.map(|error| error.kind) {
        None => Ok(()),
        Some("mapping" | "usage") => Err(Failure::Exit(2)),
        Some(_) => Err(Failure::Exit(1)),
    }
}

fn export(arguments: Export) -> engine::Result<()> {
    let Export {
        graph,
        format,
        out,
        labels,
        base_iri,
        formula_safe,
        decimals,
        overwrite,
        threads,
        memory_limit,
    } = arguments;
    let graph = Graph::open(graph)?;
    let export = graph.export(match format {
        ExportFormat::Neo4j => engine::ExportFormat::Neo4j,
        ExportFormat::Ladybug => engine::ExportFormat::Ladybug,
        ExportFormat::Neptune => engine::ExportFormat::Neptune,
        ExportFormat::Graphml => engine::ExportFormat::Graphml,
        ExportFormat::Ntriples => engine::ExportFormat::Ntriples,
        ExportFormat::Csv => engine::ExportFormat::Csv,
        ExportFormat::Jsonl => engine::ExportFormat::Jsonl,
    });
    let mut export =
        export.formula_safe(formula_safe).decimals(decimals.into()).overwrite(overwrite);
    for label in labels {
        export = export.label(label);
    }
    if let Some(iri) = base_iri {
        export = export.base_iri(iri);
    }
    if let Some(threads) = threads {
        export = export.threads(threads);
    }
    if let Some(bytes) = memory_limit {
        export = export.memory_limit(bytes);
    }
    let warnings = match out.as_os_str() == "-" {
        true => export.write(&mut io::stdout()),
        false => progress::show(|callback| export.on_progress(callback).save(out)),
    };
    warnings.map(|warnings| warn(&warnings))
}

/// The command line gives at least one source.
fn infer<'a>(sources: &[PathBuf]) -> Infer<'a> {
    Infer::new(&sources[0]).and(&sources[1..])
}

/// If a build is given only data: the natural model's mapping of it, once that is saved.
fn draft_for(
    input: &Input,
    graph: &Path,
    overwrite: bool,
    resources: &Resources,
) -> Result<Option<Mapping>, Failure> {
    if !input.mappings.iter().all(Infer::is_data) {
        return Ok(None);
    }
    let draft = progress::show(|callback| {
        let infer = limited!(infer(&input.mappings), resources.limits.clone());
        infer
            .model(engine::Model::Natural)
            .overwrite(overwrite)
            .on_progress(callback)
            .save_beside(graph)
    })?;
    print(&format!("Drafted {}\n", draft.path().display()))?;
    Ok(Some(draft))
}

fn build<'a>(input: Input) -> Build<'a> {
    build_from(input, None)
}

fn build_from<'a>(input: Input, draft: Option<Mapping>) -> Build<'a> {
    let mut build = draft.map_or_else(|| Build::new(input.mappings), |draft| Build::of([draft]));
    for (name, path) in input.sources {
        build = build.source(name, path);
    }
    build
}

fn with_resources(resources: Resources, build: Build<'_>) -> Build<'_> {
    let mut build = limited!(build, resources.limits);
    if let Some(scheduler) = resources.cluster {
        build = build.cluster(scheduler).tls(resources.tls.given());
    }
    build
}

pub fn print(text: &str) -> Result<(), Failure> {
    io::stdout()
        .write_all(text.as_bytes())
        .and_then(|()| io::stdout().flush())
        .map_err(Failure::Output)
}

/// `COLUMNS` comes first, as it does for other commands.
pub fn terminal_width() -> Option<usize> {
    let stated = std::env::var("COLUMNS").ok().and_then(|columns| columns.parse().ok());
    let measured =
        || console::Term::stdout().size_checked().map(|(_, columns)| usize::from(columns));
    stated.filter(|&columns| columns > 0).or_else(measured)
}

pub fn print_json(json: serde_json::Result<String>) -> Result<(), Failure> {
    print(&(json.map_err(|error| Failure::Output(error.into()))? + "\n"))
}

pub fn warn(warnings: &[String]) {
    for warning in warnings {
        let _ = writeln!(io::stderr(), "warning: {warning}");
    }
}
