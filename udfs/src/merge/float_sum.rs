//! The exact sum of floats, rounded once, to nearest.
//!
//! Every finite float is a whole multiple of 2^-1074. The total is that whole number, as a sum of
//! `amount × 2^(32 × digit)` over the few digits in use. One float adds less than 2^85 to one
//! amount, so an amount has room for 2^42 of them.

use super::sum::Totals;

const DIGIT_BITS: u32 = 32;
/// Enough for the greatest float's digit and the carries out of it.
const DIGITS: usize = 70;
/// These count the values that are not finite.
const INFINITY: u8 = 253;
const NEG_INFINITY: u8 = 254;
const NAN: u8 = 255;

#[derive(Default)]
pub(super) struct FloatTotals {
    totals: Vec<FloatSum>,
    heap_bytes: usize,
}

impl FloatTotals {
    fn change(&mut self, group: usize, change: impl FnOnce(&mut FloatSum)) {
        let total = &mut self.totals[group];
        self.heap_bytes -= total.heap_bytes();
        change(total);
        self.heap_bytes += total.heap_bytes();
    }
}

impl Totals<f64> for FloatTotals {
    fn len(&self) -> usize {
        self.totals.len()
    }

    fn resize(&mut self, groups: usize) {
        self.totals.resize_with(groups, FloatSum::default);
    }

    fn split_off(&mut self, at: usize) -> Self {
        let totals = self.totals.split_off(at);
        let heap_bytes = totals.iter().map(FloatSum::heap_bytes).sum();
        self.heap_bytes -= heap_bytes;
        Self { totals, heap_bytes }
    }

    fn prefetch(&self, groups: &[usize], row: usize) {
        super::prefetch_group(&self.totals, groups, row);
    }

    fn add(&mut self, group: usize, value: f64) {
        self.change(group, |total| total.add(value));
    }

    fn has_value(&self, group: usize) -> bool {
        !self.totals[group].0.is_empty()
    }

    fn write(&self, group: usize, out: &mut Vec<u8>) {
        self.totals[group].write(out);
    }

    fn merge(&mut self, group: usize, state: &[u8]) {
        self.change(group, |total| total.merge(state));
    }

    fn finish(&self, group: usize) -> Option<f64> {
        self.totals[group].finish()
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.totals[..]) + self.heap_bytes
    }
}

/// Any value, even zero, leaves an entry.
#[derive(Default)]
struct FloatSum(Vec<(u8, i128)>);

impl FloatSum {
    fn add_at(&mut self, digit: u8, amount: i128) {
        match self.0.iter_mut().find(|entry| entry.0 == digit) {
            Some(entry) => entry.1 += amount,
            None => {
                self.0.reserve_exact(1);
                self.0.push((digit, amount));
            }
        }
    }

    /// The digits of the total times `sign`, or `None` if that is negative.
    fn digits(&self, sign: i128) -> Option<[u32; DIGITS]> {
        let mut amounts = [0; DIGITS];
        let mut digits = [0; DIGITS];
        let mut carry = 0;
        self.0.iter().for_each(|&(digit, amount)| amounts[digit as usize] = amount * sign);
        for (digit, amount) in digits.iter_mut().zip(amounts) {
            carry += amount;
            *digit = carry as u32;
            carry >>= DIGIT_BITS;
        }
        (carry == 0).then_some(digits)
    }

    fn add(&mut self, value: f64) {
        match value {
            f64::INFINITY => return self.add_at(INFINITY, 1),
            f64::NEG_INFINITY => return self.add_at(NEG_INFINITY, 1),
            _ if value.is_nan() => return self.add_at(NAN, 1),
            _ => {}
        }
        let bits = value.abs().to_bits();
        let shift = ((bits >> 52) as u32).saturating_sub(1);
        let amount = i128::from(bits - (u64::from(shift) << 52)) << (shift % DIGIT_BITS);
        self.add_at((shift / DIGIT_BITS) as u8, if value < 0.0 { -amount } else { amount });
    }

    fn write(&self, out: &mut Vec<u8>) {
        for (digit, amount) in &self.0 {
            out.push(*digit);
            out.extend_from_slice(&amount.to_le_bytes());
        }
    }

    fn merge(&mut self, state: &[u8]) {
        for [digit, amount @ ..] in state.as_chunks::<17>().0 {
            self.add_at(*digit, i128::from_le_bytes(*amount));
        }
    }

    fn finish(&self) -> Option<f64> {
        let has = |digit| self.0.iter().any(|entry| entry.0 == digit);
        match (has(NAN), has(INFINITY), has(NEG_INFINITY)) {
            (false, false, false) => {}
            (false, true, false) => return Some(f64::INFINITY),
            (false, false, true) => return Some(f64::NEG_INFINITY),
            _ => return Some(f64::NAN),
        }
        let (sign, digits) = match self.digits(1) {
            Some(digits) => (1.0, digits),
            None => (-1.0, self.digits(-1)?),
        };
        // Three digits hold more than a float's 53 bits. Lower ones only break a tie.
        let low = digits.iter().rposition(|&digit| digit != 0).unwrap_or(0).saturating_sub(2);
        let top = digits[low..low + 3]
            .iter()
            .rfold(0u128, |sum, &digit| sum << DIGIT_BITS | u128::from(digit));
        let rounded = (top | u128::from(digits[..low].iter().any(|&digit| digit != 0))) as f64;
        // Scaling by powers of two is exact, and two steps keep each power within range.
        let exponent = low as i64 * i64::from(DIGIT_BITS) - 1074;
        let power = |exponent: i64| f64::from_bits(((exponent + 1023) as u64) << 52);
        Some(sign * rounded * power(exponent / 2) * power(exponent - exponent / 2))
            .filter(|sum| sum.is_finite())
    }

    fn heap_bytes(&self) -> usize {
        self.0.capacity() * size_of::<(u8, i128)>()
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    fn sum(values: &[f64]) -> Option<f64> {
        let mut total = FloatSum::default();
        values.iter().for_each(|&value| total.add(value));
        total.finish()
    }

    #[test]
    fn the_sum_is_rounded_once() {
        assert_eq!(sum(&[0.1; 10]), Some(1.0));
        assert_eq!(sum(&[1e100, 1.0, -1e100]), Some(1.0));
        assert_eq!(sum(&[f64::MAX, f64::MAX, -f64::MAX]), Some(f64::MAX));
        assert_eq!(sum(&[5e-324, 5e-324]), Some(1e-323));
        assert_eq!(sum(&[9007199254740992.0, 1.0, 1e-300]), Some(9007199254740994.0));
        assert_eq!(sum(&[f64::MAX, f64::MAX]), None);
        assert!(sum(&[f64::INFINITY, f64::NEG_INFINITY]).unwrap().is_nan());
    }

    #[test]
    fn two_floats_add_as_the_processor_adds_them() {
        let mut rng = StdRng::seed_from_u64(3);
        for _ in 0..20_000 {
            let a = f64::from_bits(rng.random::<u64>() >> (rng.random_range(0..2) * 11));
            let b = a * rng.random_range(-2.0..2.0) * 2f64.powi(rng.random_range(-60..1));
            if a.is_finite() && b.is_finite() {
                assert_eq!(
                    sum(&[a, b]),
                    Some(a + b).filter(|sum| sum.is_finite()),
                    "{a:e} + {b:e}"
                );
            }
        }
    }
}
