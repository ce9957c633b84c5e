//! The logical plans that `explain` prints, run by DataFusion with none of our operators or rules.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, Int64Array, RecordBatch, RecordBatchOptions, StringArray,
};
use datafusion::arrow::compute::{cast, concat_batches};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::catalog::MemTable;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNode;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, TableScan, TableSource};
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use rand::SeedableRng;
use rand::rngs::StdRng;
use table2graph_engine::Graph;
use table2graph_mappings::Origin;
use table2graph_planner::names::{ROW, ROW_ID};
use table2graph_planner::{
    FileSchema, GraphPlan, LinkSet, PlanInput, bind, replace_scans, resolve,
};

use crate::examples::example;
use crate::model::case::Case;
use crate::support::*;

#[test]
fn random_mappings_give_the_same_graph_on_stock_datafusion() {
    let mut edges = 0;
    for seed in seeds(30) {
        let project = Case::random(&mut StdRng::seed_from_u64(seed)).project();
        // The model's own test covers the builds that are meant to fail.
        if let Ok(graph) = project.builder().run(project.path("graph")) {
            compare(&project, &graph, &format!("seed {seed}"));
            edges += graph.stats().edges;
        }
    }
    assert!(edges > 100, "the cases are too tame: {edges} edges");
}

#[test]
fn the_examples_queries_and_links_give_the_same_graph_on_stock_datafusion() {
    let query = r#"<Source name="q"><Query>SELECT city, count(*) AS n FROM t GROUP BY city</Query></Source>"#;
    let link = r#"<Link label="NEAR"><From label="P">city</From><To label="P">city</To></Link>"#;
    let linked = Project::over(
        "id,city\n1,Oslo\n2,Oslo\n3,Bergen\n4,\n",
        "",
        &[("id", "int")],
        &[&query, &link, &node("P", "id").with("city"), &node("City", "city").with("n").of("q")],
    );
    for project in [example("shop"), example("person"), linked] {
        let graph = project.builder().run(project.path("graph")).unwrap();
        assert!(graph.stats().nodes > 0);
        compare(&project, &graph, "");
    }
}

#[track_caller]
fn compare(project: &Project, graph: &Graph, context: &str) {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().thread_stack_size(32 << 20).build().unwrap();
    let mut labels: HashMap<String, Vec<String>> = HashMap::new();
    let mut schemas = HashMap::new();
    let results =
        runtime.block_on(run(project)).unwrap_or_else(|error| panic!("{context}: {error}"));
    for (label, rows) in results {
        labels.entry(label.clone()).or_default().extend(lines(&rows));
        schemas.insert(label, rows.schema());
    }
    let stats = graph.stats();
    assert_eq!(labels.len(), stats.node_labels.len() + stats.edge_labels.len(), "{context}");
    for (label, mut found) in labels {
        let (schema, batches) = graph.sql(&format!("SELECT * FROM \"{label}\"")).collect().unwrap();
        let built = select(&concat_batches(&schema, &batches).unwrap(), &schemas[&label]);
        let mut expected = lines(&built);
        expected.sort();
        found.sort();
        let difference = found.iter().zip(&expected).find(|(found, expected)| found != expected);
        assert_eq!((difference, found.len()), (None, expected.len()), "{context}, label {label}");
    }
}

/// The rows of each set and each set of links, with its label.
async fn run(project: &Project) -> Result<Vec<(String, RecordBatch)>> {
    let session = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(3));
    for function in table2graph_udfs::scalar_functions() {
        session.register_udf(Arc::unwrap_or_clone(function));
    }
    for function in table2graph_udfs::aggregate_functions() {
        session.register_udaf(Arc::unwrap_or_clone(function));
    }

    let mapping = (project.path("m.xml"), std::fs::read(project.path("m.xml"))?);
    let (spec, diagnostics) = table2graph_mappings::read(&[mapping]);
    let file = |source: &table2graph_mappings::Source| match &source.origin {
        Some(Origin::Path(path)) => Some((read_file(project, path), !path.ends_with(".parquet"))),
        _ => None,
    };
    let files: Vec<_> = spec.sources.iter().map(file).collect();
    let schema = |(rows, untyped): &(RecordBatch, bool)| FileSchema {
        schema: rows.schema(),
        untyped: *untyped,
    };
    let schemas: Vec<_> = files.iter().map(|file| file.as_ref().map(schema)).collect();
    let plan =
        GraphPlan::new(resolve(&spec, &schemas, None, &session.state(), diagnostics).unwrap())?;

    let mut sources: HashMap<usize, RecordBatch> = HashMap::new();
    for scan in &plan.scans {
        let raw = match (&files[scan.table], &plan.tables[scan.table].query) {
            (Some((rows, _)), _) => {
                let rows = numbered(rows);
                LogicalPlanBuilder::scan("raw", table(&rows, &rows.schema()), None)?.build()?
            }
            (None, query) => {
                let earlier = |read: &TableScan| {
                    let source =
                        plan.tables.iter().position(|table| table.is_read_by(read)).unwrap();
                    let rows = table(&sources[&source], read.projected_schema.inner());
                    LogicalPlanBuilder::scan(read.table_name.clone(), rows, None)?.build().map(Some)
                };
                plan.query_rows(scan, replace_scans(query.clone().unwrap(), earlier)?)?
            }
        };
        let typed = plan.typed_columns(scan).into_iter().map(|(name, value)| value.alias(name));
        let typed = LogicalPlanBuilder::new(raw).project(typed)?.build()?;
        sources.insert(scan.table, execute(&session, typed).await?);
    }

    let (node_sets, edge_sets): (Vec<_>, Vec<_>) =
        plan.sets.iter().partition(|set| set.ends.is_none());
    let sets = node_sets.into_iter().chain(edge_sets);
    let mut plans: Vec<_> =
        sets.map(|set| (set.label, set.plan.clone(), Arc::clone(&set.stored))).collect();
    for set in &plan.links {
        plans.push((set.label, plan.linked(set)?, LinkSet::schema()));
    }
    let mut results: Vec<(usize, RecordBatch)> = Vec::new();
    for (label, whole, stored) in plans {
        assert!(!whole.exists(|node| Ok(matches!(node, LogicalPlan::Extension(_))))?);
        let bound = bind(&whole, |input, schema| {
            let rows = match input {
                PlanInput::Source(source) => &sources[&source],
                PlanInput::Nodes(label) => &results.iter().find(|each| each.0 == label).unwrap().1,
                other => panic!("a label's plan reads {other:?}"),
            };
            Ok(table(rows, schema))
        })?;
        results.push((label, select(&execute(&session, bound).await?, &stored)));
    }
    Ok(results.into_iter().map(|(label, rows)| (plan.labels[label].name.clone(), rows)).collect())
}

async fn execute(session: &SessionContext, plan: LogicalPlan) -> Result<RecordBatch> {
    let physical = session.state().create_physical_plan(&plan).await?;
    let schema = physical.schema();
    let batches = datafusion::physical_plan::collect(physical, session.task_ctx()).await?;
    Ok(concat_batches(&schema, &batches)?)
}

/// A file of Parquet, or of CSV in which an empty field is null and a row of them is no row.
fn read_file(project: &Project, name: &str) -> RecordBatch {
    let file = std::fs::File::open(project.path(name)).unwrap();
    if name.ends_with(".parquet") {
        let reader = ParquetRecordBatchReaderBuilder::try_new(file).unwrap().build().unwrap();
        let batches: Vec<_> = reader.map(Result::unwrap).collect();
        return concat_batches(batches[0].schema_ref(), &batches).unwrap();
    }
    let mut reader = csv::Reader::from_reader(file);
    let header = reader.headers().unwrap().clone();
    let mut records: Vec<_> = reader.records().map(Result::unwrap).collect();
    records.retain(|record| !record.as_slice().is_empty());
    let column = |(index, name): (usize, &str)| {
        let values =
            records.iter().map(|record| Some(&record[index]).filter(|text| !text.is_empty()));
        (name.to_owned(), Arc::new(values.collect::<StringArray>()) as ArrayRef, true)
    };
    RecordBatch::try_from_iter_with_nullable(header.iter().enumerate().map(column)).unwrap()
}

fn numbered(rows: &RecordBatch) -> RecordBatch {
    let numbers: ArrayRef = Arc::new(Int64Array::from_iter_values(1..=rows.num_rows() as i64));
    let names = rows.schema_ref().fields().iter().map(|field| field.name().as_str());
    let own = names.zip(rows.columns().iter().cloned());
    RecordBatch::try_from_iter(own.chain([ROW, ROW_ID].map(|name| (name, Arc::clone(&numbers)))))
        .unwrap()
}

fn select(rows: &RecordBatch, schema: &Schema) -> RecordBatch {
    let fields = schema.fields().iter();
    let columns =
        fields.map(|field| cast(&rows[field.name()], field.data_type()).unwrap()).collect();
    let count = RecordBatchOptions::new().with_row_count(Some(rows.num_rows()));
    RecordBatch::try_new_with_options(Arc::new(schema.clone()), columns, &count).unwrap()
}

/// Some columns of the rows, in two partitions.
fn table(rows: &RecordBatch, schema: &SchemaRef) -> Arc<dyn TableSource> {
    let rows = select(rows, schema);
    let half = rows.num_rows() / 2;
    let partitions =
        vec![vec![rows.slice(half, rows.num_rows() - half)], vec![rows.slice(0, half)]];
    provider_as_source(Arc::new(MemTable::try_new(Arc::clone(schema), partitions).unwrap()))
}

fn lines(rows: &RecordBatch) -> Vec<String> {
    let options = FormatOptions::new().with_null("∅");
    let columns: Vec<_> = rows
        .columns()
        .iter()
        .map(|column| ArrayFormatter::try_new(column, &options).unwrap())
        .collect();
    let line = |row| columns.iter().map(|column| format!("{}|", column.value(row))).collect();
    (0..rows.num_rows()).map(line).collect()
}
