//! The DataFusion sessions of one call, and how our logical operators become physical ones.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::datasource::empty::EmptyTable;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl,
};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{LogicalPlan, UserDefinedLogicalNode};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, ExtensionPlanner, PhysicalPlanner};
use datafusion::prelude::SessionConfig;
use table2graph_planner::{Construct, Write};
use table2graph_udfs::{QUALIFIED_KEY, URI};

use super::Resources;
use super::construct::ConstructExec;
use super::simplify::simplified;
use super::write::WriteExec;
use crate::cluster::{Cluster, JoinsInOneTask};
use crate::staging::{Overflow, Staging};
use crate::storage::Location;

pub(crate) struct Sessions {
    /// For users' queries: DataFusion chooses the partitioning.
    pub queries: SessionState,
    /// For our own plans, which are partitioned as they should be and must stay so. They have more
    /// partitions than threads, and a repartition would need all of them running at once.
    pub in_place: SessionState,
    pub staging: Arc<Staging>,
}

impl Sessions {
    fn new(
        resources: &Resources,
        config: SessionConfig,
        builder: SessionStateBuilder,
    ) -> Result<Self> {
        let staging = Arc::new(
            Staging::new(resources.staging_bytes(), Overflow::Spill(resources.spill.clone()))
                .hopeful(),
        );
        let mut config =
            config.with_extension(Arc::clone(&staging)).with_extension(Arc::new(resources.clone()));
        config.options_mut().optimizer.enable_round_robin_repartition = false;
        config.options_mut().execution.parquet.schema_force_view_types = false;
        let mut builder = builder
            .with_default_features()
            .with_config(config.clone())
            .with_runtime_env(resources.runtime()?)
            .with_query_planner(Arc::new(Planner));
        builder.scalar_functions().get_or_insert_default().extend([URI.udf(), QUALIFIED_KEY.udf()]);
        let mut queries = builder.build();
        queries.mark_start_execution();

        config.options_mut().optimizer.prefer_hash_join = true;
        let in_place = SessionStateBuilder::new_from_existing(queries.clone())
            .with_config(config.with_collect_statistics(false));
        let mut in_place = in_place.with_physical_optimizer_rules(Vec::new()).build();
        *in_place.execution_props_mut() = queries.execution_props().clone();
        Ok(Self { queries, in_place, staging })
    }

    pub fn local(resources: &Resources) -> Result<Self> {
        let mut config = SessionConfig::new().with_target_partitions(resources.threads);
        let share = resources.pool_bytes() / resources.threads;
        config.options_mut().execution.sort_spill_reservation_bytes = (10 << 20).min(share / 16);
        Self::new(resources, config, SessionStateBuilder::new())
    }

    /// Those for the cluster at an address, with its connection, or else local ones.
    pub async fn anywhere(
        resources: &Resources,
        address: Option<&str>,
    ) -> crate::Result<(Option<Cluster>, Self)> {
        let Some(address) = address else { return Ok((None, Self::local(resources)?)) };
        let cluster = Cluster::connect(address).await?;
        let sessions = Self::on_cluster(resources, &cluster)?;
        Ok((Some(cluster), sessions))
    }

    fn on_cluster(resources: &Resources, cluster: &Cluster) -> Result<Self> {
        let builder =
            SessionStateBuilder::new().with_physical_optimizer_rule(Arc::new(JoinsInOneTask));
        Self::new(resources, cluster.config(), builder)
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
        return Ok(Arc::new(EmptyTable::new(schema)));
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
            (_, Some(write)) => Some(Arc::new(WriteExec::new(write.clone(), input))),
            _ => None,
        })
    }
}
