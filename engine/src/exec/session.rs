//! The DataFusion sessions of one call, and how our logical operators become physical ones.

use std::num::NonZeroUsize;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DFSchema, Result};
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl,
};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, UserDefinedLogicalNode};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, ExtensionPlanner, PhysicalPlanner};
use datafusion::prelude::SessionConfig;
use table2graph_planner::{Construct, Write};

use super::Staging;
use super::construct::ConstructExec;
use super::merge::plan_merges;
use super::write::WriteExec;
use crate::storage::Location;

/// What a call may use of the machine.
#[derive(Debug, Clone)]
pub(crate) struct Resources {
    pub threads: usize,
    pub memory_bytes: Option<usize>,
}

impl Default for Resources {
    fn default() -> Self {
        Self {
            threads: std::thread::available_parallelism().map_or(1, NonZeroUsize::get),
            memory_bytes: None,
        }
    }
}

pub(crate) struct Sessions {
    /// For users' queries: DataFusion chooses the partitioning.
    pub queries: SessionState,
    /// For our own plans, which are partitioned as they should be and must stay so. They have many
    /// more partitions than threads, and a repartition would need all of them running at once.
    pub in_place: SessionState,
    pub staging: Arc<Staging>,
}

impl Sessions {
    pub fn new(resources: &Resources) -> Result<Self> {
        let mut runtime = RuntimeEnvBuilder::new();
        if let Some(bytes) = resources.memory_bytes {
            runtime = runtime.with_memory_limit(bytes, 1.0);
        }
        let runtime = runtime.build_arc()?;
        let staging =
            Arc::new(Staging::new(MemoryConsumer::new("staging").register(&runtime.memory_pool)));
        let mut config = SessionConfig::new()
            .with_target_partitions(resources.threads)
            .with_extension(Arc::clone(&staging));
        config.options_mut().optimizer.enable_round_robin_repartition = false;
        config.options_mut().execution.parquet.schema_force_view_types = false;
        let mut builder = SessionStateBuilder::new_with_default_features()
            .with_config(config.clone())
            .with_runtime_env(runtime)
            .with_query_planner(Arc::new(Planner));
        builder.scalar_functions().get_or_insert_default().push(table2graph_udfs::URI.udf());
        let mut queries = builder.build();
        queries.mark_start_execution();

        let in_place = SessionStateBuilder::new_from_existing(queries.clone())
            .with_config(config.with_target_partitions(1).with_collect_statistics(false))
            .with_physical_optimizer_rules(Vec::new());
        let mut in_place = in_place.build();
        *in_place.execution_props_mut() = queries.execution_props().clone();
        Ok(Self { queries, in_place, staging })
    }
}

/// Parquet files with known columns, as a table.
pub(crate) fn parquet_table<'a>(
    files: impl IntoIterator<Item = &'a Location>,
    schema: SchemaRef,
) -> Result<Arc<dyn TableProvider>> {
    let urls = files
        .into_iter()
        .map(|file| ListingTableUrl::try_new(file.url()?, None))
        .collect::<Result<Vec<_>>>()?;
    if urls.is_empty() {
        return Ok(Arc::new(datafusion::datasource::empty::EmptyTable::new(schema)));
    }
    let options = ListingOptions::new(Arc::new(ParquetFormat::new().with_force_view_types(false)));
    let config = ListingTableConfig::new_with_multi_paths(urls)
        .with_listing_options(options)
        .with_schema(schema);
    Ok(Arc::new(ListingTable::try_new(config)?))
}

#[derive(Debug)]
struct Planner;

#[async_trait]
impl QueryPlanner for Planner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(Planner)])
            .create_physical_plan(plan, session)
            .await
    }
}

#[async_trait]
impl ExtensionPlanner for Planner {
    async fn plan_extension(
        &self,
        _: &dyn PhysicalPlanner,
        node: &dyn UserDefinedLogicalNode,
        _: &[&LogicalPlan],
        inputs: &[Arc<dyn ExecutionPlan>],
        session: &dyn Session,
        _: &PhysicalPlanningContext,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        let input = Arc::clone(&inputs[0]);
        Ok(match (Construct::of(node), Write::of(node)) {
            (Some(construct), _) => Some(Arc::new(ConstructExec::new(
                simplified(construct, &input.schema(), session)?,
                input,
            )?)),
            (_, Some(write)) => Some(Arc::new(WriteExec::new(write.clone(), plan_merges(input)?))),
            _ => None,
        })
    }
}

/// Folds constants, and rewrites the functions that exist only to be rewritten, such as `now()`.
fn simplified(
    construct: &Construct,
    input: &SchemaRef,
    session: &dyn Session,
) -> Result<Construct> {
    let simplifier = |fields: &[Field]| -> Result<_> {
        let schema = Arc::new(DFSchema::try_from(Schema::new(fields.to_vec()))?);
        let context = SimplifyContext::builder().with_schema(Arc::clone(&schema));
        let context = context
            .with_query_execution_start_time(session.execution_props().query_execution_start_time);
        Ok((ExprSimplifier::new(context.build()), schema))
    };
    let mut construct = construct.clone();
    let input = DFSchema::try_from(Arc::clone(input))?;
    let typed = construct
        .columns
        .iter()
        .map(|(name, expr)| Ok(Field::new(name, expr.get_type(&input)?, true)));
    let typed = typed.collect::<Result<Vec<_>>>()?;
    let plain = simplifier(&typed)?;
    for branch in &mut construct.branches {
        let mut fields = Vec::new();
        for (name, list) in &mut branch.lists {
            if let datafusion::arrow::datatypes::DataType::List(item) = list.get_type(&plain.1)? {
                fields.push(Field::new(&*name, item.data_type().clone(), true));
            }
            *list = plain.0.simplify(std::mem::take(list))?;
        }
        let with_items = (!fields.is_empty())
            .then(|| simplifier(&[&typed[..], &fields].concat()))
            .transpose()?;
        for expr in
            branch.condition.iter_mut().chain(&mut branch.has_key).chain(&mut branch.columns)
        {
            if !matches!(expr, Expr::Column(_) | Expr::Literal(..)) {
                *expr = with_items.as_ref().unwrap_or(&plain).0.simplify(std::mem::take(expr))?;
            }
        }
    }
    Ok(construct)
}
