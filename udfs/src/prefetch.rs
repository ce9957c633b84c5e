//! Asks for memory before it is needed, so that the cache misses of a large table overlap.

/// How many rows ahead to ask.
pub const PREFETCH_ROWS: usize = 48;

/// Starts to load an item into the cache. It has no other effect, even if there is no such item.
#[inline(always)]
pub fn prefetch<T>(items: &[T], index: usize) {
    let address = items.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::_MM_HINT_T0)
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
