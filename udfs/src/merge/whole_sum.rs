//! Exact totals of integers and decimals, in eight bytes for each group whose total fits them.

use std::collections::HashMap;

use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, Decimal128Type, DecimalType, i256};

use super::sum::Totals;

/// Marks a group that has had no value.
const EMPTY: i64 = i64::MIN;

/// A group's total is its narrow part plus any wide one, which no input can fill.
#[derive(Default)]
pub(super) struct WholeTotals {
    narrow: Vec<i64>,
    wide: HashMap<usize, i256>,
}

impl WholeTotals {
    #[inline(always)]
    fn add_narrow(&mut self, group: usize, value: i64) {
        let total = &mut self.narrow[group];
        let before = std::hint::select_unpredictable(*total == EMPTY, 0, *total);
        match before.checked_add(value).filter(|&sum| sum != EMPTY) {
            Some(sum) => *total = sum,
            None => self.add_wide(group, i256::from_i128(value.into())),
        }
    }

    #[cold]
    fn add_wide(&mut self, group: usize, value: i256) {
        let narrow = Some(std::mem::take(&mut self.narrow[group])).filter(|&total| total != EMPTY);
        let wide = self.wide.entry(group).or_default();
        *wide = wide.wrapping_add(value).wrapping_add(i256::from(narrow.unwrap_or(0)));
    }

    /// The whole total of a group that has a wide part.
    #[inline]
    fn wide_total(&self, group: usize) -> Option<i256> {
        let wide = if self.wide.is_empty() { None } else { self.wide.get(&group) };
        wide.map(|wide| wide.wrapping_add(self.narrow[group].into()))
    }
}

impl<N: Into<i128> + TryFrom<i128>> Totals<N> for WholeTotals {
    fn len(&self) -> usize {
        self.narrow.len()
    }

    fn resize(&mut self, groups: usize) {
        self.narrow.resize(groups, EMPTY);
    }

    fn split_off(&mut self, at: usize) -> Self {
        let later = self.wide.extract_if(|group, _| *group >= at);
        let wide = later.map(|(group, total)| (group - at, total)).collect();
        Self { narrow: self.narrow.split_off(at), wide }
    }

    #[inline(always)]
    fn prefetch(&self, groups: &[usize], row: usize) {
        super::prefetch_group(&self.narrow, groups, row);
    }

    #[inline(always)]
    fn add(&mut self, group: usize, value: N) {
        let value: i128 = value.into();
        match i64::try_from(value) {
            Ok(value) => self.add_narrow(group, value),
            Err(_) => self.add_wide(group, i256::from_i128(value)),
        }
    }

    fn has_value(&self, group: usize) -> bool {
        self.narrow[group] != EMPTY
    }

    #[inline]
    fn write(&self, group: usize, out: &mut Vec<u8>) {
        match self.wide_total(group) {
            Some(total) => out.extend_from_slice(&total.to_le_bytes()),
            None => out.extend_from_slice(&self.narrow[group].to_le_bytes()),
        }
    }

    #[inline]
    fn merge(&mut self, group: usize, state: &[u8]) {
        match state.try_into() {
            Ok(narrow) => self.add_narrow(group, i64::from_le_bytes(narrow)),
            Err(_) => {
                self.add_wide(group, i256::from_le_bytes(state.try_into().unwrap_or_default()))
            }
        }
    }

    fn finish(&self, group: usize) -> Option<N> {
        let fits = |total: &i128| {
            Decimal128Type::is_valid_decimal_precision(*total, DECIMAL128_MAX_PRECISION)
        };
        let total = match self.wide_total(group) {
            Some(total) => total.to_i128().filter(fits)?,
            None => self.narrow[group].into(),
        };
        total.try_into().ok()
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.narrow[..]) + self.wide.capacity() * size_of::<(usize, i256)>()
    }
}
