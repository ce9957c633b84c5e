//! The plain `Accumulator` that DataFusion requires of every aggregate: one group of the fast one.

use std::fmt;
use std::sync::Mutex;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Accumulator, EmitTo, GroupsAccumulator};

/// The lock only makes the accumulator `Sync`; it is never contended.
pub(super) struct Single(pub Mutex<Box<dyn GroupsAccumulator>>);

impl Single {
    fn groups(&mut self) -> &mut dyn GroupsAccumulator {
        self.0.get_mut().unwrap_or_else(|poisoned| poisoned.into_inner()).as_mut()
    }

    /// The state of the one group, which is made to exist if no row has come. It stays in place.
    fn peek(&mut self) -> Result<Vec<ArrayRef>> {
        let groups = self.groups();
        let mut state = groups.state(EmitTo::All)?;
        if state[0].is_empty() {
            groups.merge_batch(&state, &[], 1)?;
            state = groups.state(EmitTo::All)?;
        }
        groups.merge_batch(&state, &[0], 1)?;
        Ok(state)
    }
}

impl fmt::Debug for Single {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Single")
    }
}

impl Accumulator for Single {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.groups().update_batch(values, &vec![0; values[0].len()], None, 1)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.groups().merge_batch(states, &vec![0; states[0].len()], 1)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.peek()?.iter().map(|column| ScalarValue::try_from_array(column, 0)).collect()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let state = self.peek()?;
        let value = self.groups().evaluate(EmitTo::All)?;
        self.merge_batch(&state)?;
        ScalarValue::try_from_array(&value, 0)
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.0.lock().map_or(0, |groups| groups.size())
    }
}
