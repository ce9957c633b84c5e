//! Finds each record's likely matches without comparing all pairs.
//!
//! A record joins a block for each of its [keys](crate::Keys). It brings a MinHash signature along, by which a
//! block finds the nearest few of its members for each.

use crate::effort::Effort;
use crate::hashing::{mixed, pick};
use crate::profile::Profile;
use crate::record::side_of;
use crate::terms::Terms;

const SIGNATURE_BYTES: usize = 32;
/// A block's member is a record's signature, side and number.
pub const MEMBER_BYTES: usize = SIGNATURE_BYTES + 5;
/// Two neighbours are two records' numbers and their similarity.
pub const NEIGHBOURS_BYTES: usize = 9;
/// In a larger block, a member sees so many on each side of it in the order of their signatures.
const WINDOW: usize = 200;

/// Makes what a record is in each of its blocks.
pub struct Members<'a>(Terms<'a>);

impl<'a> Members<'a> {
    /// For the records of a profile.
    pub fn new(profile: &'a Profile) -> Self {
        Self(Terms::new(profile))
    }

    /// That of a record.
    pub fn member(&mut self, number: u32, record: &'a str) -> Member {
        self.0.load(record);
        let mut member = [0; MEMBER_BYTES];
        member[..SIGNATURE_BYTES].copy_from_slice(&self.signature());
        member[SIGNATURE_BYTES] = side_of(record);
        member[SIGNATURE_BYTES + 1..].copy_from_slice(&number.to_be_bytes());
        member
    }

    /// One-permutation MinHash, in which a heavier term is more likely to win its bin. An empty bin is 0.
    fn signature(&self) -> [u8; SIGNATURE_BYTES] {
        let mut least = [f32::INFINITY; SIGNATURE_BYTES];
        let mut signature = [0; SIGNATURE_BYTES];
        for term in self.0.all.iter().filter(|term| term.record_weight > 0.0) {
            let bin = term.hash as usize % SIGNATURE_BYTES;
            let rank = ((term.hash >> 16) + 1) as f32 / (term.record_weight * term.record_weight);
            if rank < least[bin] {
                least[bin] = rank;
                signature[bin] = ((term.hash >> 8) as u8).max(1);
            }
        }
        signature
    }
}

type Member = [u8; MEMBER_BYTES];

/// Finds the neighbours within one block after another.
pub struct BlockSearch {
    effort: Effort,
    distinct_sides: u16,
    members: Vec<Member>,
    /// The members that have one signature and side.
    copies: Vec<std::ops::Range<usize>>,
    nearest: Vec<(u8, u64, usize)>,
    found: Vec<[u8; NEIGHBOURS_BYTES]>,
}

impl BlockSearch {
    /// For so many records. `distinct_sides` has a bit for each side that holds no entity twice.
    pub fn new(records: usize, distinct_sides: u16) -> Self {
        let effort = Effort::of(records);
        Self {
            effort,
            distinct_sides,
            members: Vec::new(),
            copies: Vec::new(),
            nearest: Vec::new(),
            found: Vec::new(),
        }
    }

    /// The neighbours among a block's members, whose order does not matter.
    pub fn neighbours(&mut self, block: &[Member]) -> &[[u8; NEIGHBOURS_BYTES]] {
        let Self { effort, distinct_sides, members, copies, nearest, found } = self;
        found.clear();
        if block.len() < 2 {
            return found;
        }
        members.clear();
        members.extend_from_slice(block);
        members.sort_unstable();
        copies.clear();
        for run in members.chunk_by(|a, b| a[..=SIGNATURE_BYTES] == b[..=SIGNATURE_BYTES]) {
            let start = copies.last().map_or(0, |last| last.end);
            copies.push(start..start + run.len());
        }
        for (index, own) in copies.iter().enumerate() {
            let first = &members[own.start];
            let side = first[SIGNATURE_BYTES];
            let is_distinct = *distinct_sides >> side & 1 == 1;
            nearest.clear();
            let window = index.saturating_sub(WINDOW)..copies.len().min(index + WINDOW + 1);
            for other in window.filter(|&other| other != index) {
                let second = &members[copies[other].start];
                let similarity = similarity(first, second);
                if similarity >= effort.min_similarity
                    && !(is_distinct && side == second[SIGNATURE_BYTES])
                {
                    nearest.push((
                        similarity,
                        mixed(number_of(first).into(), number_of(second).into()),
                        other,
                    ));
                }
            }
            if nearest.len() > effort.block_neighbours {
                nearest.select_nth_unstable_by(effort.block_neighbours, |a, b| b.cmp(a));
                nearest.truncate(effort.block_neighbours);
            }
            for position in own.clone() {
                let number = number_of(&members[position]);
                let mut add = |other: usize, similarity: u8| {
                    let other = number_of(&members[other]);
                    let mut pair = [similarity; NEIGHBOURS_BYTES];
                    pair[..4].copy_from_slice(&number.min(other).to_be_bytes());
                    pair[4..8].copy_from_slice(&number.max(other).to_be_bytes());
                    found.push(pair);
                };
                // Copies form a chain, so that they leave room for other neighbours.
                for next in (position + 1..own.end).take(2).filter(|_| !is_distinct) {
                    add(next, u8::MAX);
                }
                for &(similarity, _, other) in nearest.iter() {
                    let run = &copies[other];
                    let start = pick(mixed(number.into(), run.len() as u64), run.len());
                    // Copies on a distinct side are rivals, so a record must see more than one.
                    let rivals = *distinct_sides >> members[run.start][SIGNATURE_BYTES] & 1;
                    for offset in 0..run.len().min(1 + 2 * usize::from(rivals)) {
                        add(run.start + (start + offset) % run.len(), similarity);
                    }
                }
            }
        }
        found.sort_unstable();
        found.dedup();
        found
    }
}

fn number_of(member: &Member) -> u32 {
    u32::from_be_bytes(std::array::from_fn(|index| member[SIGNATURE_BYTES + 1 + index]))
}

/// About the Jaccard similarity of two records' terms, out of 255. Records of two sides get a bonus, since
/// those of one are written more alike.
fn similarity(first: &Member, second: &Member) -> u8 {
    let (mut equal, mut both_empty) = (0u8, 0u8);
    for (a, b) in first[..SIGNATURE_BYTES].iter().zip(&second[..SIGNATURE_BYTES]) {
        equal += u8::from(a == b);
        both_empty += u8::from(a | b == 0);
    }
    let scale = if first[SIGNATURE_BYTES] == second[SIGNATURE_BYTES] { 230.0 } else { 255.0 };
    (f32::from(equal - both_empty) * scale / f32::from(SIGNATURE_BYTES as u8 - both_empty)) as u8
}
