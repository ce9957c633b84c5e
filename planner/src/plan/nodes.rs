//! The two logical operators that DataFusion lacks. Each keeps its input's partitions and gives one
//! row per partition: a report, in JSON, of what that partition made.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::fmt;
use std::hash::Hash;
use std::sync::{Arc, LazyLock};

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{DFSchema, DFSchemaRef, Result, internal_datafusion_err};
use datafusion::logical_expr::{
    Expr, Extension, LogicalPlan, UserDefinedLogicalNode, UserDefinedLogicalNodeCore,
};

use super::rewrites::Branch;

/// Evaluates many branches on one pass over a source, and stages the rows of each in its set.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Construct {
    /// The typed columns that the branches see, each computed from the input.
    pub columns: Vec<(String, Expr)>,
    /// A row that fails in any of these, or in `columns`, is a bad row for all.
    pub branches: Vec<Branch>,
    /// The sets that it adds to.
    pub sets: BTreeMap<usize, StagedSet>,
    /// The set for bad rows. Without one, the first bad row ends its partition.
    pub bad_rows: Option<usize>,
    /// Where staged files go; empty when the rows stay in the process.
    pub staging: String,
    /// By id space, the Parquet files in which a survey has written its keys.
    pub id_spaces: BTreeMap<String, Vec<String>>,
}

/// Rows that wait between two plans.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct StagedSet {
    /// Their columns.
    pub schema: SchemaRef,
    /// Whether the first column is a URI to partition by.
    pub by_uri: bool,
    /// How its rows may be merged before they are staged, if they may.
    pub combining: Option<Combining>,
}

/// An aggregate's function, and the columns that are its arguments.
pub type AggregateCall = (String, Vec<usize>);

/// The partial step of a set's merge, which a shared scan may run where keys repeat.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Combining {
    /// The merge's aggregates.
    pub aggregates: Vec<AggregateCall>,
    /// The staged set that takes their states.
    pub states: usize,
}

/// Writes Parquet files. Of the input's further columns, it counts the true values of those that are
/// boolean, and samples those that are text.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Write {
    /// The input's first columns, as they are stored.
    pub schema: SchemaRef,
    /// The folder that takes the files.
    pub folder: String,
    /// The most writers to run. Each takes its share of the partitions in turn.
    pub writers: usize,
    /// Whether to write, to further files, the URI, the flags and the ranks of each row that has a true
    /// flag or a rank above 0.
    pub lists_flagged: bool,
}

macro_rules! operator {
    ($name:ident, $this:ident => $($format:tt)*) => {
        impl $name {
            /// The plan that runs this on `input`.
            pub fn over(self, input: LogicalPlan) -> LogicalPlan {
                LogicalPlan::Extension(Extension { node: Arc::new(Node { operator: self, input }) })
            }

            /// The operator of a plan node, if it is of this kind.
            pub fn of(node: &dyn UserDefinedLogicalNode) -> Option<&Self> {
                node.as_any().downcast_ref::<Node<Self>>().map(|node| &node.operator)
            }
        }

        impl Operator for $name {
            const NAME: &str = stringify!($name);
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let $this = self;
                write!(f, $($format)*)
            }
        }
    };
}

operator!(Construct, this => "columns={}, branches={}, sets={}", this.columns.len(), this.branches.len(), this.sets.len());
operator!(Write, this => "format=parquet, columns={}", this.schema.fields().len());

trait Operator: fmt::Debug + fmt::Display + Clone + Eq + Hash + Send + Sync + 'static {
    const NAME: &str;
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Node<T> {
    operator: T,
    input: LogicalPlan,
}

impl<T: Operator> PartialOrd for Node<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        self.input.partial_cmp(&other.input).filter(|_| self.operator == other.operator)
    }
}

impl<T: Operator> UserDefinedLogicalNodeCore for Node<T> {
    fn name(&self) -> &str {
        T::NAME
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.input]
    }

    fn schema(&self) -> &DFSchemaRef {
        static REPORT: LazyLock<DFSchemaRef> = LazyLock::new(|| {
            let schema = Schema::new(vec![Field::new("report", DataType::Utf8, false)]);
            Arc::new(DFSchema::try_from(schema).unwrap_or_else(|_| DFSchema::empty()))
        });
        &REPORT
    }

    /// The optimizer is shown none, so it keeps the input's columns and leaves the branches alone.
    fn expressions(&self) -> Vec<Expr> {
        Vec::new()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", T::NAME, self.operator)
    }

    fn with_exprs_and_inputs(&self, _: Vec<Expr>, mut inputs: Vec<LogicalPlan>) -> Result<Self> {
        let input =
            inputs.pop().ok_or_else(|| internal_datafusion_err!("{} needs an input", T::NAME))?;
        Ok(Self { operator: self.operator.clone(), input })
    }
}
