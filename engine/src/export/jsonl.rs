//! JSON Lines: one object for each node, and then for each edge.

use std::io::Write;

use datafusion::arrow::array::{Array, RecordBatch};
use table2graph_planner::names::{ENDS, LABELS, URI};

use super::job::Job;
use crate::common::failure::Result;
use crate::common::output::{ValueWriter, json_string, json_writer};

pub(super) fn write(job: &Job<'_>, out: &mut (dyn Write + Send)) -> Result<()> {
    job.tables.iter().try_for_each(|table| {
        let kind = if table.is_edge { "edge" } else { "node" };
        job.text(table, out, |_, batch, bytes| json_lines(kind, table.label, batch, bytes))
    })
}

/// One member of an object: the text before its value, and the column that has the value.
struct Member {
    prefix: Vec<u8>,
    nulls: Option<datafusion::arrow::buffer::NullBuffer>,
    value: ValueWriter,
}

fn json_lines(kind: &str, label: &str, batch: &RecordBatch, out: &mut Vec<u8>) -> Result<()> {
    let mut identity = Vec::new();
    let mut properties = Vec::new();
    for (field, column) in batch.schema_ref().fields().iter().zip(batch.columns()) {
        let (members, name) = match field.name().as_str() {
            URI => (&mut identity, "uri"),
            LABELS => (&mut identity, "extra_labels"),
            name if ENDS.contains(&name) => (&mut identity, &name[1..]),
            name => (&mut properties, name),
        };
        let mut prefix = Vec::new();
        json_string(name, &mut prefix);
        prefix.push(b':');
        members.push(Member { prefix, nulls: column.logical_nulls(), value: json_writer(column)? });
    }
    let mut label_member = b"\"label\":".to_vec();
    json_string(label, &mut label_member);
    identity.insert(
        identity.len().min(1),
        Member { prefix: label_member, nulls: None, value: Box::new(|_, _| {}) },
    );

    let start = format!("{{\"type\":\"{kind}\",");
    for row in 0..batch.num_rows() {
        out.extend_from_slice(start.as_bytes());
        write_members(&identity, row, out);
        out.extend_from_slice(b",\"properties\":{");
        write_members(&properties, row, out);
        out.extend_from_slice(b"}}\n");
    }
    Ok(())
}

fn write_members(members: &[Member], row: usize, out: &mut Vec<u8>) {
    let present = members
        .iter()
        .filter(|member| member.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)));
    for (index, member) in present.enumerate() {
        out.extend_from_slice(if index > 0 { b"," } else { b"" });
        out.extend_from_slice(&member.prefix);
        (member.value)(row, out);
    }
}
