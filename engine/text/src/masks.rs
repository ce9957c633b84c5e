//! Turns 64 bytes into one bit mask per special byte, with the best instructions at hand.

use crate::dialect::Regular;

/// An instruction set that this processor has. Only [`Simd::available`] makes one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Simd(pub(crate) Level);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Level {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Sse2,
    #[cfg(target_arch = "x86_64")]
    Avx2,
}

impl Simd {
    /// Every instruction set that works here, slowest first.
    pub fn available() -> Vec<Simd> {
        #[allow(unused_mut)]
        let mut levels = vec![Simd(Level::Portable)];
        #[cfg(target_arch = "x86_64")]
        {
            levels.push(Simd(Level::Sse2));
            if is_x86_feature_detected!("avx2")
                && is_x86_feature_detected!("pclmulqdq")
                && is_x86_feature_detected!("bmi1")
                && is_x86_feature_detected!("bmi2")
                && is_x86_feature_detected!("lzcnt")
                && is_x86_feature_detected!("popcnt")
            {
                levels.push(Simd(Level::Avx2));
            }
        }
        levels
    }

    /// The fastest instruction set that works here.
    pub fn best() -> Simd {
        Simd::available().pop().unwrap_or(Simd(Level::Portable))
    }
}

/// Bit `i` of each mask describes byte `i` of a block.
pub(crate) struct Masks {
    pub quote: u64,
    pub delimiter: u64,
    pub cr: u64,
    pub lf: u64,
}

/// The two operations that differ between instruction sets.
///
/// Callers of either method must know that the processor has the implementation's instructions.
pub(crate) trait Kernel {
    unsafe fn equal(block: &[u8; 64], byte: u8) -> u64;

    /// Bit `i` of the result is the parity of bits `0..=i`.
    #[inline(always)]
    unsafe fn prefix_xor(mut bits: u64) -> u64 {
        for shift in [1, 2, 4, 8, 16, 32] {
            bits ^= bits << shift;
        }
        bits
    }

    #[inline(always)]
    unsafe fn classify(block: &[u8; 64], dialect: Regular) -> Masks {
        // SAFETY: the caller's promise covers `equal`.
        unsafe {
            Masks {
                quote: match dialect.quote {
                    Some(quote) => Self::equal(block, quote),
                    None => 0,
                },
                delimiter: Self::equal(block, dialect.delimiter),
                cr: Self::equal(block, b'\r'),
                lf: Self::equal(block, b'\n'),
            }
        }
    }
}

/// Eight bytes at a time in ordinary registers.
pub(crate) struct Portable;

impl Kernel for Portable {
    #[inline(always)]
    unsafe fn equal(block: &[u8; 64], byte: u8) -> u64 {
        const LOW_SEVEN: u64 = 0x7f7f_7f7f_7f7f_7f7f;
        let mut mask = 0;
        for (index, word) in block.as_chunks::<8>().0.iter().enumerate() {
            let difference = u64::from_le_bytes(*word) ^ u64::from_le_bytes([byte; 8]);
            let zero = !(((difference & LOW_SEVEN) + LOW_SEVEN) | difference | LOW_SEVEN);
            // The multiplication gathers each byte's top bit into the top byte.
            mask |= (zero.wrapping_mul(0x0002_0408_1020_4081) >> 56) << (index * 8);
        }
        mask
    }
}

#[cfg(target_arch = "x86_64")]
pub(crate) use x86::{Avx2, Sse2};

/// The fastest kernel that needs no test of the processor.
#[cfg(target_arch = "x86_64")]
pub(crate) type Baseline = Sse2;
#[cfg(not(target_arch = "x86_64"))]
pub(crate) type Baseline = Portable;

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use crate::masks::Kernel;

    pub(crate) struct Sse2;

    impl Kernel for Sse2 {
        #[inline(always)]
        unsafe fn equal(block: &[u8; 64], byte: u8) -> u64 {
            let mut mask = 0;
            for (index, lane) in block.as_chunks::<16>().0.iter().enumerate() {
                // SAFETY: every x86-64 processor has SSE2, and the lane is 16 bytes long.
                let bits = unsafe {
                    let bytes = _mm_loadu_si128(lane.as_ptr().cast());
                    _mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8(byte as i8)))
                };
                mask |= u64::from(bits as u16) << (index * 16);
            }
            mask
        }
    }

    pub(crate) struct Avx2;

    impl Kernel for Avx2 {
        #[inline(always)]
        unsafe fn equal(block: &[u8; 64], byte: u8) -> u64 {
            // SAFETY: the caller promises AVX2, and both loads lie within the block.
            unsafe {
                let wanted = _mm256_set1_epi8(byte as i8);
                let low = _mm256_loadu_si256(block.as_ptr().cast());
                let high = _mm256_loadu_si256(block.as_ptr().add(32).cast());
                let low = _mm256_movemask_epi8(_mm256_cmpeq_epi8(low, wanted)) as u32;
                let high = _mm256_movemask_epi8(_mm256_cmpeq_epi8(high, wanted)) as u32;
                u64::from(low) | u64::from(high) << 32
            }
        }

        #[inline(always)]
        unsafe fn prefix_xor(bits: u64) -> u64 {
            // SAFETY: the caller promises PCLMULQDQ.
            unsafe {
                let product =
                    _mm_clmulepi64_si128(_mm_set_epi64x(0, bits as i64), _mm_set1_epi8(-1), 0);
                _mm_cvtsi128_si64(product) as u64
            }
        }
    }
}
