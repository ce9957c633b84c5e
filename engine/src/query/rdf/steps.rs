//! Runs the steps of a rule plan in turn, each into Parquet files that the later ones read.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, lit};
use futures::TryStreamExt;
use futures::stream::BoxStream;
use table2graph_planner::names::column;
use table2graph_planner::replace_scans;
use table2graph_planner::sparql::{Closure, PAIRS, RulePlan, SUBJECTS, subjects_schema};

use super::closure::StepTable;
use super::load::Loaded;
use super::query::Sparql;
use super::results::ResultForm;
use crate::common::failure::Result;
use crate::common::runtime::ProgressReporter;
use crate::common::storage::Location;
use crate::exec::cluster::Cluster;
use crate::exec::resources::Resources;
use crate::exec::runner::Runner;
use crate::exec::session::Sessions;
use crate::exec::tables::table_scan;
use crate::source::stored::stored_table;

/// A side of a join that has no more than this goes whole to every partition of the other.
const BROADCAST_ROWS: usize = 128 << 10;
const BROADCAST_BYTES: usize = 8 << 20;

pub(super) struct Steps<'a> {
    queries: &'a [Sparql],
    plan: &'a RulePlan,
    folder: Location,
    session: SessionState,
    cluster: Option<Cluster>,
    threads: usize,
    /// For the steps of a transitive closure.
    closure_bytes: usize,
    reporter: ProgressReporter,
    tables: HashMap<String, Arc<dyn TableProvider>>,
    pub warnings: Vec<String>,
}

impl<'a> Steps<'a> {
    pub async fn new(
        queries: &'a [Sparql],
        plan: &'a RulePlan,
        folder: Location,
        resources: &Resources,
        cluster: Option<&str>,
        reporter: ProgressReporter,
    ) -> Result<Self> {
        let (cluster, sessions) = Sessions::anywhere(resources, cluster).await?;
        let mut session = sessions.queries;
        let options = session.config_mut().options_mut();
        options.optimizer.hash_join_single_partition_threshold = BROADCAST_BYTES;
        options.optimizer.hash_join_single_partition_threshold_rows = BROADCAST_ROWS;
        Ok(Self {
            queries,
            plan,
            folder,
            session,
            cluster,
            threads: resources.threads,
            closure_bytes: resources.staging_bytes().max(resources.pool_bytes()),
            reporter,
            tables: HashMap::new(),
            warnings: Vec::new(),
        })
    }

    pub async fn run(&mut self, Loaded { graph, is_kept, warnings }: Loaded) -> Result<()> {
        self.reporter.begin("joining");
        let plan = self.plan;
        let files = &graph.manifest.nodes[0].files;
        let files = files.iter().map(|file| graph.file(file));
        if is_kept {
            let pairs = table_scan(PAIRS, stored_table(files, subjects_schema([PAIRS])))?;
            let rows = plan.subjects_from_pairs(pairs)?;
            let table = self.store(rows, &plan.subjects_schema(), self.cluster.as_ref()).await?;
            self.tables.insert(SUBJECTS.into(), table);
        } else {
            self.tables.insert(SUBJECTS.into(), stored_table(files, plan.subjects_schema()));
        }
        self.warnings = warnings;
        self.warn_of_absent_predicates().await?;
        for step in &plan.steps {
            let rows = self.bound(&step.plan)?;
            let table = match step.closure {
                Some(kind) => self.closure(&rows, kind, &step.schema).await?,
                None => self.store(rows, &step.schema, self.cluster.as_ref()).await?,
            };
            self.tables.insert(step.name.clone(), table);
            self.reporter.advance(1.0 / plan.steps.len() as f64);
        }
        self.reporter.begin("");
        Ok(())
    }

    /// The terms of a query's answer.
    pub async fn answer(&self, query: usize) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let plan =
            self.session.create_physical_plan(&self.bound(&self.plan.answers[query].plan)?).await?;
        self.runner(self.cluster.as_ref()).stream(plan, 0.0).await
    }

    fn runner<'b>(&'b self, cluster: Option<&'b Cluster>) -> Runner<'b> {
        Runner::new(&self.session, cluster, self.threads, &self.reporter)
    }

    pub fn shape(&self, query: usize) -> ResultForm<'_> {
        match self.queries[query].parsed.is_ask {
            true => ResultForm::Ask,
            false => ResultForm::Select(&self.plan.answers[query].variables),
        }
    }

    /// A misspelt predicate would otherwise make a rule pass in silence.
    async fn warn_of_absent_predicates(&mut self) -> Result<()> {
        for (name, predicate) in &self.plan.lists {
            let subjects =
                LogicalPlanBuilder::new(table_scan(SUBJECTS, Arc::clone(&self.tables[SUBJECTS]))?);
            let first = subjects
                .filter(column(name).is_not_null())?
                .project([lit(true)])?
                .limit(0, Some(1))?;
            if self.runner(None).collect(&first.build()?).await?.is_empty() {
                self.warnings.push(predicate.as_ref().map_or("the data has no triples".into(), |predicate| {
                    format!("no triple has the predicate <{predicate}>; check its spelling and its prefix")
                }));
            }
        }
        Ok(())
    }

    fn bound(&self, plan: &LogicalPlan) -> Result<LogicalPlan> {
        Ok(replace_scans(plan.clone(), |scan| {
            let name = scan.table_name.table();
            Ok(self
                .tables
                .get(name)
                .map(|table| table_scan(name, Arc::clone(table)))
                .transpose()?)
        })?)
    }

    async fn store(
        &self,
        rows: LogicalPlan,
        schema: &SchemaRef,
        cluster: Option<&Cluster>,
    ) -> Result<Arc<dyn TableProvider>> {
        let files = self.runner(cluster).store(rows, schema, &self.folder).await?;
        Ok(stored_table(files.into_iter().map(|file| file.stored), Arc::clone(schema)))
    }

    async fn closure(
        &self,
        pairs: &LogicalPlan,
        kind: Closure,
        schema: &SchemaRef,
    ) -> Result<Arc<dyn TableProvider>> {
        let mut steps = StepTable::new(self.closure_bytes);
        let plan = self.session.create_physical_plan(pairs).await?;
        let mut pairs = self.runner(self.cluster.as_ref()).stream(plan, 0.0).await?;
        while let Some(batch) = pairs.try_next().await? {
            steps.add(&batch)?;
        }
        self.store(steps.closure(kind, schema, self.threads)?, schema, None).await
    }
}
