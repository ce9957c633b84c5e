//! Finds the binary columns that hold text, as those do that Impala and older Hive write.

use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray};
use datafusion::arrow::datatypes::{DataType, Schema};

use super::files::SourceFiles;
use crate::common::failure::Result;
use crate::source::input::inspector::Inspector;

/// A build decides by so many values. If a later one is not text, it fails.
const SAMPLED_VALUES: usize = 8192;

impl SourceFiles {
    /// Has such columns read as text, if the source declares them or is being drafted.
    pub(super) fn decode_binary_text(&mut self, inspector: &Inspector<'_>) -> Result<()> {
        let mut fields = self.schema.schema.fields().to_vec();
        let names: Vec<String> = fields.iter().map(|field| field.name().clone()).collect();
        for (column, declared) in inspector.declarations(&names).into_iter().enumerate() {
            if *fields[column].data_type() != DataType::Binary
                || declared.is_none() && !inspector.is_drafting
            {
                continue;
            } else if self.holds_text(column, inspector)? {
                Arc::make_mut(&mut fields[column]).set_data_type(DataType::Utf8);
                self.decoded.push(column);
            } else if declared.is_some() {
                self.warnings.push(format!(
                    "column `{}` of source `{}` holds bytes that are not UTF-8 text, and is read as their hex digits",
                    names[column], inspector.source.name
                ));
            }
        }
        self.schema.schema = Arc::new(Schema::new(fields));
        Ok(())
    }

    fn holds_text(&self, column: usize, inspector: &Inspector<'_>) -> Result<bool> {
        let is_text = |bytes: &[u8]| !bytes.contains(&0) && std::str::from_utf8(bytes).is_ok();
        let scan = self.scan(&[column], false, 1, false);
        let mut seen = 0;
        for split in scan.splits() {
            for batch in scan.read(split)? {
                inspector.reporter.check()?;
                let values = Arc::clone(batch?.column(0));
                if !values.as_binary::<i32>().iter().flatten().all(is_text) {
                    return Ok(false);
                }
                seen += values.len() - values.null_count();
                if seen >= SAMPLED_VALUES && !inspector.is_drafting {
                    return Ok(true);
                }
            }
        }
        Ok(seen > 0 || !inspector.is_drafting)
    }
}
