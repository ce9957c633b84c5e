use std::collections::BTreeSet;

use datafusion::arrow::array::{Int64Array, StringArray, UInt32Array};
use datafusion::arrow::compute::{cast, concat};
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::logical_expr::EmitTo;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

use super::*;

const GROUPS: usize = 6;

struct Row {
    group: usize,
    value: Option<i64>,
    order: Order,
    kept: bool,
}

/// Values have one digit, so that they sort alike as text and as numbers.
fn expected(rule: Merge, rows: &[Row], group: usize) -> String {
    let mut rows: Vec<_> = rows.iter().filter(|row| row.group == group && row.kept).collect();
    rows.sort_by_key(|row| row.order);
    let values: Vec<i64> = rows.iter().filter_map(|row| row.value).collect();
    let distinct: Vec<i64> = BTreeSet::from_iter(values.clone()).into_iter().collect();
    let one = |value: Option<&i64>| value.map_or(String::new(), i64::to_string);
    let many =
        |values: &[i64]| if values.is_empty() { String::new() } else { format!("{values:?}") };
    let flagged = |value, flag| format!("{{value: {}, flag: {flag}}}", one(value));
    match rule {
        Merge::First => flagged(values.first(), distinct.len() > 1),
        Merge::Last => flagged(values.last(), distinct.len() > 1),
        Merge::Sum => flagged(values.iter().copied().reduce(|a, b| a + b).as_ref(), false),
        Merge::Min => one(distinct.first()),
        Merge::Max => one(distinct.last()),
        Merge::List => many(&values),
        _ => many(&distinct),
    }
}

fn arguments(types: &[DataType], rows: &[Row]) -> (Vec<ArrayRef>, Vec<usize>, BooleanArray) {
    let columns: [ArrayRef; 3] = [
        cast(&Int64Array::from_iter(rows.iter().map(|row| row.value)), &types[0]).unwrap(),
        Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| row.order.0))),
        Arc::new(UInt32Array::from_iter_values(rows.iter().map(|row| row.order.1))),
    ];
    let filter = rows.iter().map(|row| Some(row.kept)).collect();
    (columns[..types.len()].to_vec(), rows.iter().map(|row| row.group).collect(), filter)
}

#[test]
fn every_route_through_the_states_gives_the_rule_s_result() {
    let mut rng = StdRng::seed_from_u64(4);
    for round in 0..700 {
        let rule = [
            Merge::First,
            Merge::Last,
            Merge::Min,
            Merge::Max,
            Merge::Sum,
            Merge::List,
            Merge::Set,
        ][round % 7];
        let mut types =
            vec![if rule == Merge::Sum || rng.random() { DataType::Int64 } else { DataType::Utf8 }];
        if matches!(rule, Merge::First | Merge::Last | Merge::List) {
            types.extend([DataType::Int64, DataType::UInt32]);
        }
        let mut rows: Vec<_> = (0..rng.random_range(0..40))
            .map(|index| Row {
                group: rng.random_range(0..GROUPS),
                value: rng.random_bool(0.7).then(|| rng.random_range(0..4)),
                order: (index / 3, index as u32 % 3),
                kept: rng.random_bool(0.9),
            })
            .collect();
        rows.shuffle(&mut rng);

        let mut last = rule.accumulator(&types).unwrap();
        let all: Vec<usize> = (0..GROUPS).collect();
        for chunk in rows.chunks(7).chain([&[][..]]) {
            let (values, groups, filter) = arguments(&types, chunk);
            let mut partial = rule.accumulator(&types).unwrap();
            match rng.random_range(0..3) {
                0 => last.update_batch(&values, &groups, Some(&filter), GROUPS).unwrap(),
                1 => last
                    .merge_batch(
                        &partial.convert_to_state(&values, Some(&filter)).unwrap(),
                        &groups,
                        GROUPS,
                    )
                    .unwrap(),
                _ => {
                    partial.update_batch(&values, &groups, Some(&filter), GROUPS).unwrap();
                    last.merge_batch(&partial.state(EmitTo::First(2)).unwrap(), &all[..2], GROUPS)
                        .unwrap();
                    let rest = partial.state(EmitTo::All).unwrap();
                    let state_types: Vec<_> =
                        rest.iter().map(|column| column.data_type().clone()).collect();
                    assert_eq!(state_types, rule.state_types(&types));
                    for (offset, length) in [(0, 1), (1, GROUPS - 3)] {
                        let slices: Vec<_> =
                            rest.iter().map(|column| column.slice(offset, length)).collect();
                        last.merge_batch(&slices, &all[2 + offset..][..length], GROUPS).unwrap();
                    }
                }
            }
        }
        let head = last.evaluate(EmitTo::First(1)).unwrap();
        let tail = last.evaluate(EmitTo::All).unwrap();
        let merged = concat(&[&head, &tail]).unwrap();
        assert_eq!(last.size(), 0);

        for group in 0..GROUPS {
            let expected = expected(rule, &rows, group);
            assert_eq!(array_value_to_string(&merged, group).unwrap(), expected, "{rule:?}");
            let mut single = single::Single(rule.accumulator(&types).unwrap().into());
            for row in rows.iter().filter(|row| row.group == group && row.kept) {
                single.update_batch(&arguments(&types, std::slice::from_ref(row)).0).unwrap();
            }
            let alone = single.evaluate().unwrap().to_array().unwrap();
            assert_eq!(array_value_to_string(&alone, 0).unwrap(), expected, "{rule:?} alone");
        }
    }
}

#[test]
fn size_covers_held_values_and_forgets_replaced_ones() {
    const ROWS: usize = 4000;
    let text = |round: usize| -> ArrayRef {
        Arc::new(StringArray::from_iter_values(
            (0..ROWS).map(|row| format!("{:01000}", round * ROWS + row)),
        ))
    };
    let mut list = Merge::List.accumulator(&[DataType::Utf8]).unwrap();
    let mut max = Merge::Max.accumulator(&[DataType::Utf8]).unwrap();
    let mut set = Merge::Set.accumulator(&[DataType::Utf8]).unwrap();
    for round in 0..12 {
        list.update_batch(&[text(round)], &[0; ROWS], None, 1).unwrap();
        max.update_batch(&[text(round)], &[0; ROWS], None, 1).unwrap();
        set.update_batch(&[text(0)], &[0; ROWS], None, 1).unwrap();
    }
    assert!(list.size() >= 12 * ROWS * 1000);
    assert!((1000..10_000).contains(&max.size()));
    assert!((ROWS * 1000..5 * ROWS * 1000).contains(&set.size()));
}

#[test]
fn the_extremes_of_a_type_are_values_like_any_other() {
    let values: ArrayRef =
        Arc::new(Int64Array::from(vec![i64::MIN, i64::MAX, i64::MAX, -i64::MAX]));
    let results = |rule: Merge| {
        let mut partial = rule.accumulator(&[DataType::Int64]).unwrap();
        partial.update_batch(std::slice::from_ref(&values), &[0, 1, 2, 2], None, 4).unwrap();
        let mut last = rule.accumulator(&[DataType::Int64]).unwrap();
        last.merge_batch(&partial.state(EmitTo::All).unwrap(), &[0, 1, 2, 3], 4).unwrap();
        let merged = last.evaluate(EmitTo::All).unwrap();
        let merged = merged.as_struct_opt().map_or(&merged, |flagged| flagged.column(0));
        merged.as_primitive::<Int64Type>().iter().collect::<Vec<_>>()
    };
    let with_third = |third| [Some(i64::MIN), Some(i64::MAX), Some(third), None];
    assert_eq!(results(Merge::Min), with_third(-i64::MAX));
    assert_eq!(results(Merge::Max), with_third(i64::MAX));
    assert_eq!(results(Merge::Sum), with_third(0));
}

#[test]
fn a_sum_overflows_only_if_its_result_does() {
    let mut sum = Merge::Sum.accumulator(&[DataType::Int64]).unwrap();
    let values = Arc::new(Int64Array::from(vec![i64::MAX, 1, -2, i64::MAX, 1]));
    sum.update_batch(&[values], &[0, 0, 0, 1, 1], None, 2).unwrap();
    let sums = sum.evaluate(EmitTo::All).unwrap();
    assert_eq!(
        array_value_to_string(&sums, 0).unwrap(),
        "{value: 9223372036854775806, flag: false}"
    );
    assert_eq!(array_value_to_string(&sums, 1).unwrap(), "{value: , flag: true}");
}
