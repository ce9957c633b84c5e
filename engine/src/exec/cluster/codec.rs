//! Our operators as bytes. Ballista's own pass through to its codec.

use std::collections::BTreeMap;
use std::sync::Arc;

use ballista_core::serde::BallistaPhysicalExtensionCodec;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::Expr;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};
use datafusion_proto::bytes::{
    physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
};
use datafusion_proto::logical_plan::{DefaultLogicalExtensionCodec, from_proto, to_proto};
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use datafusion_proto::protobuf;
use prost::Message;
use serde::{Deserialize, Serialize};
use table2graph_planner::{AggregateCall, Branch, Combining, Construct, StagedSet, Write};

use super::VERSION;
use super::directory::mismatch;
use super::stages::OneTaskExec;
use crate::common::failure::Failure;
use crate::exec::operators::{
    ConstructExec, LookupExec, LookupOptions, MergeExec, Merger, StagedExec, StagedScan, WriteExec,
};
use crate::exec::spilling::SpillingExec;
use crate::source::files::SourceFile;
use crate::source::input::split::Split;
use crate::source::scan::{FileScan, SourceSplit};

/// No protobuf message starts with a zero byte, so none of Ballista's does.
const OURS: u8 = 0;

/// An operator's settings as JSON, which refer by number to the schemas and expressions beside them.
#[derive(Message)]
struct Envelope {
    #[prost(string, tag = "1")]
    version: String,
    #[prost(bytes, tag = "2")]
    operator: Vec<u8>,
    #[prost(message, repeated, tag = "3")]
    schemas: Vec<protobuf::Schema>,
    #[prost(message, repeated, tag = "4")]
    exprs: Vec<protobuf::LogicalExprNode>,
    /// The plan that the operator wraps.
    #[prost(bytes, tag = "5")]
    inner: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
enum Operator {
    /// Each split has the number of its file.
    Scan {
        schema: usize,
        columns: Vec<usize>,
        files: Vec<SourceFile>,
        partitions: Vec<Vec<Split<usize>>>,
        fetch: Option<usize>,
    },
    Construct {
        columns: Named,
        branches: Vec<BranchForm>,
        sets: Vec<SetForm>,
        bad_rows: Option<usize>,
        staging: String,
        id_spaces: BTreeMap<String, Vec<String>>,
    },
    Spilling {
        is_one_task: bool,
    },
    OneTask,
    Staged(usize, StagedScan),
    Lookup(usize, LookupOptions),
    Merge {
        components: usize,
        schema: usize,
        merger: Merger,
    },
    Write {
        schema: usize,
        folder: String,
        writers: usize,
        lists_flagged: bool,
    },
}

type Named = Vec<(String, usize)>;

#[derive(Serialize, Deserialize)]
struct BranchForm {
    set: usize,
    condition: Option<usize>,
    labels: Named,
    lists: Named,
    has_key: Option<usize>,
    columns: Vec<usize>,
}

#[derive(Serialize, Deserialize)]
struct SetForm {
    id: usize,
    schema: usize,
    by_uri: bool,
    combining: Option<(Vec<AggregateCall>, usize)>,
}

#[derive(Debug, Default)]
pub(super) struct Codec(BallistaPhysicalExtensionCodec);

impl PhysicalExtensionCodec for Codec {
    fn try_encode(
        &self,
        node: Arc<dyn ExecutionPlan>,
        out: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let mut envelope = Envelope { version: VERSION.to_owned(), ..Default::default() };
        let Some(operator) = envelope.add_operator(node.as_ref())? else {
            return self.0.try_encode(node, out, converter);
        };
        envelope.operator = serde_json::to_vec(&operator).map_err(Failure::internal)?;
        out.push(OURS);
        Ok(envelope.encode(out).map_err(Failure::internal)?)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let [OURS, bytes @ ..] = bytes else {
            return self.0.try_decode(bytes, inputs, context, converter);
        };
        let envelope = Envelope::decode(bytes)
            .map_err(|error| Failure::cluster(format!("a plan cannot be decoded: {error}")))?;
        if envelope.version != VERSION {
            return Err(mismatch("a process of the cluster", VERSION, &envelope.version).into());
        }
        envelope.operator_over(inputs, context)
    }
}

/// An operator alone, over inputs that have no rows.
pub(super) fn without_inputs(operator: &Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let empty = |input: &Arc<dyn ExecutionPlan>| Arc::new(EmptyExec::new(input.schema())) as _;
    let inputs = operator.children().into_iter().map(empty).collect();
    replace_children_if_necessary(Arc::clone(operator), inputs)
}

impl Envelope {
    fn add_schema(&mut self, schema: &SchemaRef) -> Result<usize> {
        self.schemas.push(schema.as_ref().try_into()?);
        Ok(self.schemas.len() - 1)
    }

    fn add_expr(&mut self, expr: &Expr) -> Result<usize> {
        self.exprs.push(to_proto::serialize_expr(expr, &DefaultLogicalExtensionCodec {})?);
        Ok(self.exprs.len() - 1)
    }

    fn add_inner(&mut self, plan: Arc<dyn ExecutionPlan>) -> Result<()> {
        self.inner = physical_plan_to_bytes_with_extension_codec(plan, &Codec::default())?.into();
        Ok(())
    }

    fn add_named(&mut self, named: &[(String, Expr)]) -> Result<Named> {
        named.iter().map(|(name, expr)| Ok((name.clone(), self.add_expr(expr)?))).collect()
    }

    fn add_operator(&mut self, node: &dyn ExecutionPlan) -> Result<Option<Operator>> {
        Ok(Some(if let Some(FileScan { columns, schema, partitions }) = FileScan::of(node) {
            let mut files: Vec<Arc<SourceFile>> = Vec::new();
            let mut numbered = |split: SourceSplit| {
                if files.last().is_none_or(|last| !Arc::ptr_eq(last, &split.file)) {
                    files.push(Arc::clone(&split.file));
                }
                split.with_file(files.len() - 1)
            };
            let partitions = partitions
                .into_iter()
                .map(|splits| splits.into_iter().map(&mut numbered).collect())
                .collect();
            Operator::Scan {
                schema: self.add_schema(&schema)?,
                columns,
                partitions,
                fetch: node.fetch(),
                files: files.into_iter().map(Arc::unwrap_or_clone).collect(),
            }
        } else if let Some(exec) = node.downcast_ref::<ConstructExec>() {
            let Construct { columns, branches, sets, bad_rows, staging, id_spaces } =
                exec.construct();
            let mut branch = |branch: &Branch| {
                Ok(BranchForm {
                    set: branch.set,
                    condition: branch
                        .condition
                        .as_ref()
                        .map(|expr| self.add_expr(expr))
                        .transpose()?,
                    labels: self.add_named(&branch.labels)?,
                    lists: self.add_named(&branch.lists)?,
                    has_key: branch.has_key.as_ref().map(|expr| self.add_expr(expr)).transpose()?,
                    columns: branch
                        .columns
                        .iter()
                        .map(|expr| self.add_expr(expr))
                        .collect::<Result<_>>()?,
                })
            };
            Operator::Construct {
                branches: branches.iter().map(&mut branch).collect::<Result<_>>()?,
                columns: self.add_named(columns)?,
                sets: sets
                    .iter()
                    .map(|(&id, set)| {
                        let combining =
                            set.combining.clone().map(|each| (each.aggregates, each.states));
                        Ok(SetForm {
                            id,
                            schema: self.add_schema(&set.schema)?,
                            by_uri: set.by_uri,
                            combining,
                        })
                    })
                    .collect::<Result<_>>()?,
                bad_rows: *bad_rows,
                staging: staging.clone(),
                id_spaces: id_spaces.clone(),
            }
        } else if let Some(exec) = node.downcast_ref::<SpillingExec>() {
            self.add_inner(without_inputs(&exec.operator)?)?;
            Operator::Spilling { is_one_task: exec.is_one_task }
        } else if let Some(exec) = node.downcast_ref::<OneTaskExec>() {
            self.add_inner(Arc::clone(&exec.plan))?;
            Operator::OneTask
        } else if let Some(exec) = node.downcast_ref::<StagedExec>() {
            Operator::Staged(self.add_schema(&exec.set_schema)?, exec.scan.clone())
        } else if let Some(exec) = node.downcast_ref::<LookupExec>() {
            Operator::Lookup(self.add_schema(&exec.schema())?, exec.lookup)
        } else if let Some(exec) = node.downcast_ref::<MergeExec>() {
            Operator::Merge {
                components: self.add_schema(&exec.aggregates.components)?,
                schema: self.add_schema(&exec.schema())?,
                merger: exec.merger.as_ref().clone(),
            }
        } else if let Some(WriteExec { write, .. }) = node.downcast_ref() {
            Operator::Write {
                schema: self.add_schema(&write.schema)?,
                folder: write.folder.clone(),
                writers: write.writers,
                lists_flagged: write.lists_flagged,
            }
        } else {
            return Ok(None);
        }))
    }

    fn operator_over(
        &self,
        inputs: &[Arc<dyn ExecutionPlan>],
        context: &TaskContext,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        fn at<T>(items: &[T], index: usize) -> Result<&T> {
            Ok(items.get(index).ok_or_else(|| Failure::cluster("a plan is incomplete"))?)
        }
        let input = |index| at(inputs, index).cloned();
        let inner = || {
            physical_plan_from_bytes_with_extension_codec(&self.inner, context, &Codec::default())
        };
        let schema = |index| -> Result<SchemaRef> {
            Ok(Arc::new(Schema::try_from(at(&self.schemas, index)?)?))
        };
        let expr = |index| -> Result<Expr> {
            Ok(from_proto::parse_expr(
                at(&self.exprs, index)?,
                context,
                &DefaultLogicalExtensionCodec {},
            )?)
        };
        let named = |named: Named| {
            named
                .into_iter()
                .map(|(name, index)| Ok((name, expr(index)?)))
                .collect::<Result<Vec<_>>>()
        };
        Ok(match serde_json::from_slice(&self.operator).map_err(Failure::internal)? {
            Operator::Scan { schema: index, columns, files, partitions, fetch } => {
                let files: Vec<_> = files.into_iter().map(Arc::new).collect();
                let whole = |split: Split<usize>| {
                    at(&files, split.file).map(|file| split.with_file(Arc::clone(file)))
                };
                let partitions = partitions
                    .into_iter()
                    .map(|splits| splits.into_iter().map(whole).collect())
                    .collect::<Result<_>>()?;
                FileScan { columns, schema: schema(index)?, partitions }.exec_with(None, fetch)
            }
            Operator::Construct { columns, branches, sets, bad_rows, staging, id_spaces } => {
                let branch = |form: BranchForm| {
                    let condition = form.condition.map(expr).transpose()?;
                    let has_key = form.has_key.map(expr).transpose()?;
                    Ok(Branch {
                        set: form.set,
                        condition,
                        labels: named(form.labels)?,
                        lists: named(form.lists)?,
                        has_key,
                        columns: form.columns.into_iter().map(expr).collect::<Result<_>>()?,
                    })
                };
                let branches = branches.into_iter().map(branch).collect::<Result<_>>()?;
                let sets = sets
                    .into_iter()
                    .map(|SetForm { id, schema: index, by_uri, combining }| {
                        let combining =
                            combining.map(|(aggregates, states)| Combining { aggregates, states });
                        Ok((id, StagedSet { schema: schema(index)?, by_uri, combining }))
                    })
                    .collect::<Result<_>>()?;
                Arc::new(ConstructExec::new(
                    Construct {
                        columns: named(columns)?,
                        branches,
                        sets,
                        bad_rows,
                        staging,
                        id_spaces,
                    },
                    input(0)?,
                )?)
            }
            Operator::Spilling { is_one_task } => {
                let operator = replace_children_if_necessary(inner()?, inputs.to_vec())?;
                Arc::new(SpillingExec::new(operator, is_one_task))
            }
            Operator::OneTask => Arc::new(OneTaskExec::new(inner()?)),
            Operator::Staged(index, scan) => {
                Arc::new(StagedExec::new(scan, schema(index)?, input(0)?)?)
            }
            Operator::Lookup(index, lookup) => {
                Arc::new(LookupExec::new(lookup, schema(index)?, input(0)?, input(1)?))
            }
            Operator::Merge { components, schema: index, merger } => {
                Arc::new(MergeExec::new(merger, schema(components)?, schema(index)?, input(0)?)?)
            }
            Operator::Write { schema: index, folder, writers, lists_flagged } => {
                Arc::new(WriteExec::new(
                    Write { schema: schema(index)?, folder, writers, lists_flagged },
                    input(0)?,
                ))
            }
        })
    }
}
