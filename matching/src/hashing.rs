//! The hashes of words, values and pairs. They are the same in every process.

use xxhash_rust::xxh3::xxh3_64;

/// Spaces do not count, so `kx 93` and `kx93` have one hash.
pub(crate) fn hash_of(text: &str) -> u64 {
    let mut joined = [0; 64];
    let mut length = 0;
    for &byte in text.as_bytes().iter().take(joined.len()) {
        joined[length] = byte;
        length += usize::from(byte != b' ');
    }
    let start = xxh3_64(&joined[..length]);
    text.as_bytes()
        .get(joined.len()..)
        .filter(|rest| !rest.is_empty())
        .map_or(start, |rest| mixed(start, xxh3_64(rest)))
}

/// One hash of two numbers, in that order.
pub(crate) fn mixed(first: u64, second: u64) -> u64 {
    let product =
        u128::from(first ^ 0x9e37_79b9_7f4a_7c15) * u128::from(second ^ 0xd1b5_4a32_d192_ed03);
    let folded = (product >> 64) as u64 ^ product as u64;
    (folded ^ folded >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9).rotate_left(31)
}

/// A number below `count`, as if at random.
pub(crate) fn pick(hash: u64, count: usize) -> usize {
    ((u128::from(hash) * count as u128) >> 64) as usize
}

/// Calls `visit` with a hash of each three characters in a row. They run across words, and mark both ends.
pub(crate) fn each_trigram(value: &str, mut visit: impl FnMut(u32)) {
    const CHARACTER_BITS: u32 = 21;
    let mut window = u64::from(' ');
    let characters = value.chars().filter(|&character| character != ' ').chain([' ']);
    for (index, character) in characters.enumerate() {
        window = (window << CHARACTER_BITS | u64::from(character)) & (u64::MAX >> 1);
        if index > 0 {
            let product = window.wrapping_mul(0x9e37_79b9_7f4a_7c15);
            visit(((product ^ product >> 32).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32) as u32);
        }
    }
}
