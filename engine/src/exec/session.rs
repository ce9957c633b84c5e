//! The DataFusion sessions of one call, and how our logical operators become physical ones.

use std::sync::Arc;

use async_trait::async_trait;
use chrono::SubsecRound;
use datafusion::catalog::Session;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{LogicalPlan, UserDefinedLogicalNode};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, ExtensionPlanner, PhysicalPlanner};
use datafusion::prelude::SessionConfig;
use table2graph_planner::SqlError;
use table2graph_planner::{Construct, Write, users_functions};

use super::cluster::Cluster;
use super::operators::{ConstructExec, WriteExec, simplified};
use super::resources::Resources;
use super::spilling::optimizer_rules;
use super::staging::{Overflow, Staging};

/// A sort holds many batches at once, and two of each spill that it merges.
const BATCHES_IN_POOL: usize = 128;
const MIN_BATCH_ROWS: usize = 4;

pub(crate) struct Sessions {
    /// For users' queries: DataFusion chooses the partitioning.
    pub queries: SessionState,
    /// For our own plans, which are partitioned as they should be and must stay so. They have more
    /// partitions than threads, and a repartition would need all of them running at once.
    pub in_place: SessionState,
    pub staging: Arc<Staging>,
}

impl Sessions {
    fn new(resources: &Resources, config: SessionConfig, is_for_cluster: bool) -> Result<Self> {
        let staging = Arc::new(
            Staging::new(resources.staging_bytes(), Overflow::Spill(resources.spill.clone()))
                .with_deferred_sorting(),
        );
        let mut config =
            config.with_extension(Arc::clone(&staging)).with_extension(Arc::new(resources.clone()));
        let optimizer = &mut config.options_mut().optimizer;
        optimizer.enable_round_robin_repartition = false;
        optimizer.prefer_hash_join = true;
        // No scan of ours takes a filter.
        optimizer.enable_join_dynamic_filter_pushdown = false;
        optimizer.enable_aggregate_dynamic_filter_pushdown = false;
        let mut builder = SessionStateBuilder::new_with_default_features()
            .with_physical_optimizer_rules(optimizer_rules(is_for_cluster))
            .with_config(config.clone())
            .with_runtime_env(resources.runtime()?)
            .with_query_planner(Arc::new(Planner));
        builder.scalar_functions().get_or_insert_default().extend(users_functions());
        let mut queries = builder.build();
        queries.mark_start_execution();
        // With whole microseconds, a graph can store `now()` in a form that Spark opens.
        let now = &mut queries.execution_props_mut().query_execution_start_time;
        *now = now.map(|now| now.trunc_subsecs(6));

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
        Self::new(resources, config, false)
    }

    /// Those for the cluster at an address, with its connection, or else local ones.
    pub async fn anywhere(
        resources: &Resources,
        address: Option<&str>,
    ) -> crate::common::failure::Result<(Option<Cluster>, Self)> {
        let Some(address) = address else { return Ok((None, Self::local(resources)?)) };
        let cluster = Cluster::connect(address, resources.tls.as_ref()).await?;
        let sessions = Self::new(resources, cluster.config(), true)?;
        Ok((Some(cluster), sessions))
    }

    /// The session for a query whose rows may take so many bytes each. DataFusion counts a batch in
    /// rows, so one of long values would not fit.
    pub fn for_rows_of(&self, row_bytes: usize, resources: &Resources) -> SessionState {
        let batch_bytes = resources.pool_bytes() / resources.threads / BATCHES_IN_POOL;
        let mut session = self.queries.clone();
        let rows =
            (batch_bytes / row_bytes.max(1)).clamp(MIN_BATCH_ROWS, session.config().batch_size());
        *session.config_mut() = session.config().clone().with_batch_size(rows);
        session
    }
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
        let planner = DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(Planner)]);
        planner.create_physical_plan(plan, session).await.map_err(|error| match error.find_root() {
            // The optimizer has failed to make it a join, and the message is its debug text.
            DataFusionError::NotImplemented(_) if has_subquery(plan) => {
                SqlError::refusal("a subquery is not supported there", "write it as a join")
            }
            _ => error,
        })
    }
}

fn has_subquery(plan: &LogicalPlan) -> bool {
    let is_owner = |node: &LogicalPlan| {
        Ok(node.apply_subqueries(|_| Ok(TreeNodeRecursion::Stop))? == TreeNodeRecursion::Stop)
    };
    plan.exists(is_owner).unwrap_or(false)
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
