//! The size of a staged set in; how to partition, check and merge it out.

use crate::convert::prepare::Prepared;
use crate::exec::operators::{Arrival, LookupExec, Meeting, Tactics};
use crate::exec::staging::{BUCKETS, Rows};

/// A set with fewer components than this for each thread is written to fewer files.
const MIN_ROWS_PER_WRITER: usize = 64 << 10;
/// A client does not know its executors' memory, so it keeps their tasks small.
const CLUSTER_TASK_BYTES: usize = 256 << 20;
const CLUSTER_BUCKET_BYTES: usize = 16 << 20;
const CLUSTER_TABLE_BYTES: usize = 16 << 20;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Sizing {
    pub partitions: usize,
    pub writers: usize,
    pub tactics: Tactics,
    /// The memory that its hash tables of nodes take in this process.
    pub table_bytes: usize,
}

impl Prepared {
    /// The memory for the hash tables of all the endpoint checks that run at one time.
    pub fn lookup_bytes(&self) -> usize {
        self.resources.memory_bytes / 8
    }

    /// `nodes` has, for each end that is checked, how many nodes its label has.
    pub fn sizing(&self, rows: &Rows, nodes: [Option<usize>; 2]) -> Sizing {
        let (count, bytes, threads) = (rows.count(), rows.bytes(), self.resources.threads);
        // A bucket that is too large to merge at once is sorted again, into smaller ones.
        let arrival = |max_bucket_bytes: usize| match rows.are_distinct {
            true => Arrival::Distinct,
            false if bytes / BUCKETS > max_bucket_bytes => Arrival::Unsorted,
            false => Arrival::Sorted,
        };
        if let Some(cluster) = &self.cluster {
            let partitions =
                (2 * cluster.cores).min(count).max(bytes / CLUSTER_TASK_BYTES).clamp(1, BUCKETS);
            // Either every task reads all the nodes, or all the components are shuffled.
            let small = |nodes: usize| {
                LookupExec::table_bytes(nodes) <= CLUSTER_TABLE_BYTES
                    && nodes * partitions <= 4 * count
            };
            let ends = nodes
                .map(|nodes| nodes.unwrap_or(0))
                .map(|nodes| (if small(nodes) { Meeting::Table } else { Meeting::Shuffle }, nodes));
            let tactics = Tactics { ends, arrival: arrival(CLUSTER_BUCKET_BYTES) };
            return Sizing { partitions, writers: usize::MAX, tactics, table_bytes: 0 };
        }
        let table_bytes = nodes.iter().flatten().map(|&nodes| LookupExec::table_bytes(nodes)).sum();
        let (meeting, table_bytes) = if table_bytes <= self.lookup_bytes() {
            (Meeting::Table, table_bytes)
        } else {
            (Meeting::Buckets, 0)
        };
        // A bucket's groups take a few times the bytes of its rows.
        let arrival = arrival(self.resources.task_bytes() / 2);
        Sizing {
            partitions: if arrival == Arrival::Unsorted { BUCKETS } else { threads },
            writers: (count / MIN_ROWS_PER_WRITER).clamp(1, threads),
            tactics: Tactics { ends: nodes.map(|nodes| (meeting, nodes.unwrap_or(0))), arrival },
            table_bytes,
        }
    }
}
