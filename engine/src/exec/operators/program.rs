//! Evaluates many branches over one batch, and computes what they share once.
//!
//! All their expressions are cut into numbered steps, so that equal parts are one step. A branch's
//! filters and unnest lead to a view: some rows of the batch, with the steps computed for them so
//! far. Branches that choose the same rows get the same view, and a view takes from the views above
//! it whatever they have. So a node and its edges hash one URI, and a column that is nearly all
//! null is hashed and copied only where it has values.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, BooleanBufferBuilder, RecordBatch, RecordBatchOptions,
    UInt32Array,
};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::{FilterBuilder, FilterPredicate, cast, take};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result, internal_datafusion_err};
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Cast, Expr};
use datafusion::physical_expr::create_physical_expr;
use datafusion::physical_plan::PhysicalExpr;
use table2graph_planner::Branch;
use table2graph_planner::names::column;
use table2graph_udfs::{HAS_KEY, OPAQUE};

type StepId = usize;
type ViewId = usize;

/// The view of all a batch's rows.
const WHOLE: ViewId = 0;

#[derive(Debug)]
enum Step {
    Input(usize),
    /// The items of an unnested list, which only the view made by unnesting has.
    Item,
    Call {
        expr: Arc<dyn PhysicalExpr>,
        inputs: Vec<StepId>,
        schema: SchemaRef,
    },
}

/// Compiled branches over one input.
#[derive(Debug)]
pub(crate) struct Program {
    input: SchemaRef,
    steps: Vec<(Step, DataType)>,
    /// What each step computes.
    exprs: Vec<Expr>,
    known: HashMap<Expr, StepId>,
    branches: Vec<CompiledBranch>,
}

#[derive(Debug)]
struct CompiledBranch {
    condition: Option<StepId>,
    /// Each list and its items.
    lists: Vec<(StepId, StepId)>,
    has_key: Option<StepId>,
    columns: Vec<StepId>,
}

/// What one branch makes of one batch.
pub(crate) struct Output {
    /// Empty if there are no rows.
    pub columns: Vec<ArrayRef>,
    pub rows: usize,
    pub filtered: usize,
    pub null_keys: usize,
    /// For each row of the batch, whether it gave any of these.
    pub used: BooleanBuffer,
}

/// A step that failed.
pub(crate) struct FailedStep {
    pub expr: Expr,
    pub error: datafusion::common::DataFusionError,
}

impl Program {
    /// The expressions must be coerced and simplified.
    pub fn new(input: SchemaRef, branches: &[Branch]) -> Result<Self> {
        let mut program = Program {
            input: Arc::clone(&input),
            steps: Default::default(),
            exprs: Default::default(),
            known: Default::default(),
            branches: Default::default(),
        };
        for (index, field) in input.fields().iter().enumerate() {
            let plain = column(field.name());
            let data_type = field.data_type().clone();
            if let DataType::Dictionary(_, values) = field.data_type() {
                program.add(encoded(field.name()), Step::Input(index), data_type);
                let decoded = Cast::new(Box::new(encoded(field.name())), values.as_ref().clone());
                let decoded = program.step(&Expr::Cast(decoded))?;
                program.known.insert(plain, decoded);
            } else {
                program.add(plain, Step::Input(index), data_type);
            }
        }
        for branch in branches {
            program.add_branch(branch)?;
        }
        Ok(program)
    }

    /// Returns its number.
    pub fn add_branch(&mut self, branch: &Branch) -> Result<usize> {
        let mut lists = Vec::new();
        for (name, list) in &branch.lists {
            let list = self.step(list)?;
            let DataType::List(item) = self.steps[list].1.clone() else {
                return Err(internal_datafusion_err!("{name} is no list"));
            };
            let known = self.known.get(&column(name)).copied();
            let items = known
                .unwrap_or_else(|| self.add(column(name), Step::Item, item.data_type().clone()));
            lists.push((list, items));
        }
        let compiled = CompiledBranch {
            condition: branch.condition.as_ref().map(|expr| self.step(expr)).transpose()?,
            has_key: branch.has_key.as_ref().map(|expr| self.step(expr)).transpose()?,
            columns: branch.columns.iter().map(|expr| self.step(expr)).collect::<Result<_>>()?,
            lists,
        };
        self.branches.push(compiled);
        Ok(self.branches.len() - 1)
    }

    /// The same values, but in their dictionary if they are an input's that has one. Anything else that
    /// reads such an input sees it decoded.
    pub fn as_stored(&self, expr: Expr) -> Expr {
        let stored = expr.try_as_col().map(|plain| encoded(&plain.name));
        stored.filter(|stored| self.known.contains_key(stored)).unwrap_or(expr)
    }

    /// Whether evaluating it twice may give different values.
    pub fn is_volatile(&self) -> bool {
        self.exprs.iter().any(is_draw)
    }

    pub fn column_types(&self, branch: usize) -> impl Iterator<Item = &DataType> {
        self.branches[branch].columns.iter().map(|&step| &self.steps[step].1)
    }

    fn add(&mut self, expr: Expr, step: Step, data_type: DataType) -> StepId {
        self.known.insert(expr.clone(), self.steps.len());
        self.exprs.push(expr);
        self.steps.push((step, data_type));
        self.steps.len() - 1
    }

    fn step(&mut self, expr: &Expr) -> Result<StepId> {
        if let Some(&known) = self.known.get(expr) {
            return Ok(known);
        }
        let mut inputs = Vec::new();
        let mut input = |program: &mut Self, part: &Expr| -> Result<Expr> {
            let step = program.step(part)?;
            if !inputs.contains(&step) {
                inputs.push(step);
            }
            Ok(column(step.to_string()))
        };
        // A function's arguments are steps of their own. Anything else stays whole, because CASE,
        // AND and OR may keep a part from being evaluated.
        let over_inputs = match expr {
            Expr::ScalarFunction(call) if call.name() == HAS_KEY.name => {
                expr.clone().map_children(|key| {
                    let key = self.as_stored(key);
                    input(self, &key).map(Transformed::yes)
                })
            }
            Expr::BinaryExpr(_) if tests_only_key_columns(expr) => {
                expr.clone().map_children(|part| input(self, &part).map(Transformed::yes))
            }
            Expr::Column(unknown) => return Err(internal_datafusion_err!("no column {unknown}")),
            Expr::ScalarFunction(call) if !call.func.short_circuits() && !is_draw(expr) => {
                expr.clone().map_children(|argument| match argument {
                    Expr::Literal(..) => Ok(Transformed::no(argument)),
                    _ => input(self, &argument).map(Transformed::yes),
                })
            }
            _ => expr.clone().transform_down(|part| {
                match matches!(part, Expr::Column(_)) || is_draw(&part) && part != *expr {
                    true => input(self, &part).map(Transformed::yes),
                    false => Ok(Transformed::no(part)),
                }
            }),
        }
        .data()?;
        let fields: Vec<_> = inputs
            .iter()
            .map(|step| Field::new(step.to_string(), self.steps[*step].1.clone(), true))
            .collect();
        let schema = Arc::new(Schema::new(fields));
        let logical_schema = DFSchema::try_from(Arc::clone(&schema))?;
        let physical = create_physical_expr(
            &over_inputs,
            &logical_schema,
            &ExecutionProps::new(),
            &PhysicalPlanningContext::default(),
        )?;
        let data_type = physical.data_type(&schema)?;
        Ok(self.add(expr.clone(), Step::Call { expr: physical, inputs, schema }, data_type))
    }

    pub fn on<'a>(&'a self, batch: &'a RecordBatch) -> Evaluation<'a> {
        debug_assert_eq!(batch.num_columns(), self.input.fields().len());
        Evaluation {
            program: self,
            batch,
            views: vec![View { origin: None, rows: batch.num_rows(), computed: HashMap::new() }],
            no_rows: BooleanBuffer::new_unset(batch.num_rows()),
            used: HashMap::new(),
        }
    }
}

fn encoded(name: &str) -> Expr {
    column(format!("$encoded {name}"))
}

/// Whether it is `has_key` of columns, joined by AND. No part of that can fail, so each may be a step.
fn tests_only_key_columns(expr: &Expr) -> bool {
    split_conjunction(expr).into_iter().all(|part| {
        matches!(part, Expr::ScalarFunction(call)
            if call.name() == HAS_KEY.name && call.args.iter().all(|key| key.try_as_col().is_some()))
    })
}

/// Whether it is one numbered call of a volatile function. Its copies are one step, drawn once.
fn is_draw(expr: &Expr) -> bool {
    matches!(expr, Expr::ScalarFunction(call)
        if call.name() == OPAQUE.name && call.args[0].is_volatile_node())
}

fn mask_of(rows: impl Iterator<Item = usize>, length: usize) -> BooleanBuffer {
    let mut mask = BooleanBufferBuilder::new(length);
    mask.append_n(length, false);
    rows.for_each(|row| mask.set_bit(row, true));
    mask.finish()
}

/// A program at work on one batch.
pub(crate) struct Evaluation<'a> {
    program: &'a Program,
    batch: &'a RecordBatch,
    views: Vec<View>,
    no_rows: BooleanBuffer,
    /// By view, which of the batch's rows it has.
    used: HashMap<ViewId, BooleanBuffer>,
}

struct View {
    origin: Option<(ViewId, Choice)>,
    rows: usize,
    computed: HashMap<StepId, ArrayRef>,
}

/// How a view's rows come from those of the view above.
enum Choice {
    Filter(BooleanBuffer, FilterPredicate),
    Unnest(Vec<(StepId, StepId)>, UInt32Array),
}

impl Evaluation<'_> {
    pub fn branch(&mut self, branch: usize) -> Result<Output, Box<FailedStep>> {
        let branch = &self.program.branches[branch];
        let used = self.no_rows.clone();
        let mut output = Output { columns: Vec::new(), rows: 0, filtered: 0, null_keys: 0, used };
        let (view, left_out) = self.filter(WHOLE, branch.condition)?;
        output.filtered = left_out;
        let Some(view) = view else { return Ok(output) };
        let view = self.unnest(view, &branch.lists)?;
        let (view, left_out) = self.filter(view, branch.has_key)?;
        output.null_keys = left_out;
        let Some(view) = view else { return Ok(output) };
        output.rows = self.views[view].rows;
        output.used = self.used(view);
        output.columns =
            branch.columns.iter().map(|&step| self.value(view, step)).collect::<Result<_, _>>()?;
        Ok(output)
    }

    /// The view of the rows for which `condition` holds, if there are any, and how many it leaves out.
    fn filter(
        &mut self,
        above: ViewId,
        condition: Option<StepId>,
    ) -> Result<(Option<ViewId>, usize), Box<FailedStep>> {
        let Some(condition) = condition else { return Ok((Some(above), 0)) };
        let holds = self.value(above, condition)?;
        let holds = cast(&holds, &DataType::Boolean)
            .map_err(|error| self.failure(condition, error.into()))?;
        let holds = holds.as_boolean();
        let mask = holds
            .nulls()
            .map_or_else(|| holds.values().clone(), |nulls| holds.values() & nulls.inner());
        let rows = mask.count_set_bits();
        let left_out = mask.len() - rows;
        if rows == 0 || left_out == 0 {
            return Ok(((rows > 0).then_some(above), left_out));
        }
        let same = |view: &View| {
            view.rows == rows
                && matches!(&view.origin, Some((from, Choice::Filter(other, _))) if *from == above && *other == mask)
        };
        let view = self.views.iter().rposition(same).unwrap_or_else(|| {
            let predicate =
                FilterBuilder::new(&BooleanArray::from(mask.clone())).optimize().build();
            self.views.push(View {
                origin: Some((above, Choice::Filter(mask.clone(), predicate))),
                rows,
                computed: HashMap::new(),
            });
            self.views.len() - 1
        });
        Ok((Some(view), left_out))
    }

    /// The view with a row for each item. The last list is that of positions, which has checked that
    /// the lengths agree. A row with no items stays, with null ones.
    fn unnest(
        &mut self,
        above: ViewId,
        lists: &[(StepId, StepId)],
    ) -> Result<ViewId, Box<FailedStep>> {
        let Some(&(positions, _)) = lists.last() else { return Ok(above) };
        let same = |view: &View| match &view.origin {
            Some((from, Choice::Unnest(other, _))) => *from == above && other == lists,
            _ => false,
        };
        if let Some(view) = self.views.iter().rposition(same) {
            return Ok(view);
        }
        let lengths: Vec<usize> =
            self.value(above, positions)?.as_list::<i32>().offsets().lengths().collect();
        let rows = lengths
            .iter()
            .enumerate()
            .flat_map(|(row, &length)| std::iter::repeat_n(row as u32, length.max(1)));
        let rows = UInt32Array::from(rows.collect::<Vec<_>>());
        let mut computed = HashMap::new();
        for &(list, item) in lists {
            let values = self.value(above, list)?;
            let values = values.as_list::<i32>();
            let indices =
                lengths.iter().zip(values.offsets().iter()).flat_map(|(&length, &start)| {
                    (0..length.max(1))
                        .map(move |position| (length > 0).then_some(start as u32 + position as u32))
                });
            let items = take(values.values(), &indices.collect::<UInt32Array>(), None);
            computed.insert(item, items.map_err(|error| self.failure(list, error.into()))?);
        }
        self.views.push(View {
            rows: rows.len(),
            origin: Some((above, Choice::Unnest(lists.to_vec(), rows))),
            computed,
        });
        Ok(self.views.len() - 1)
    }

    fn used(&mut self, view: ViewId) -> BooleanBuffer {
        let views = &self.views;
        let mask = || {
            let mut kept = BooleanBuffer::new_set(views[view].rows);
            let mut view = view;
            while let Some((above, choice)) = &views[view].origin {
                kept = match choice {
                    Choice::Filter(mask, _) if kept.count_set_bits() == kept.len() => mask.clone(),
                    Choice::Filter(mask, _) => {
                        let rows = mask.set_indices().zip(&kept).filter(|row| row.1);
                        mask_of(rows.map(|row| row.0), mask.len())
                    }
                    Choice::Unnest(_, rows) => {
                        let rows = kept.set_indices().map(|item| rows.value(item) as usize);
                        mask_of(rows, views[*above].rows)
                    }
                };
                view = *above;
            }
            kept
        };
        self.used.entry(view).or_insert_with(mask).clone()
    }

    fn has(&self, view: ViewId, step: StepId) -> bool {
        let view = &self.views[view];
        view.computed.contains_key(&step)
            || view
                .origin
                .as_ref()
                .map_or(matches!(self.program.steps[step].0, Step::Input(_)), |origin| {
                    self.has(origin.0, step)
                })
    }

    fn value(&mut self, view: ViewId, step: StepId) -> Result<ArrayRef, Box<FailedStep>> {
        if let Some(known) = self.views[view].computed.get(&step) {
            return Ok(Arc::clone(known));
        }
        let above = self.views[view]
            .origin
            .as_ref()
            .map(|origin| origin.0)
            .filter(|&above| self.has(above, step));
        let from_above = above.map(|above| self.value(above, step)).transpose()?;
        let value = match (from_above, &self.views[view].origin, &self.program.steps[step].0) {
            (Some(all), Some((_, Choice::Filter(_, predicate))), _) => {
                predicate.filter(&all).map_err(Into::into)
            }
            (Some(all), Some((_, Choice::Unnest(_, rows))), _) => {
                take(&all, rows, None).map_err(Into::into)
            }
            (_, _, Step::Input(index)) => return Ok(Arc::clone(self.batch.column(*index))),
            (_, _, Step::Item) => Err(internal_datafusion_err!("an item outside its unnest")),
            (_, _, Step::Call { expr, inputs, schema }) => {
                let rows = self.views[view].rows;
                let inputs = inputs
                    .iter()
                    .map(|&input| self.value(view, input))
                    .collect::<Result<_, _>>()?;
                let batch = RecordBatch::try_new_with_options(
                    Arc::clone(schema),
                    inputs,
                    &RecordBatchOptions::new().with_row_count(Some(rows)),
                );
                batch
                    .map_err(Into::into)
                    .and_then(|batch| expr.evaluate(&batch)?.into_array_of_size(rows))
            }
        };
        let value = value.map_err(|error| self.failure(step, error))?;
        self.views[view].computed.insert(step, Arc::clone(&value));
        Ok(value)
    }

    fn failure(&self, step: StepId, error: datafusion::common::DataFusionError) -> Box<FailedStep> {
        Box::new(FailedStep { expr: self.program.exprs[step].clone(), error })
    }
}
