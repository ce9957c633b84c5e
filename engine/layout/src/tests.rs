use rand::prelude::*;

use crate::geometry::{between, segments};
use crate::*;

const SPACING: Spacing = Spacing { gap: [50.0, 46.0], aspect: 1.6, cells_per_shape: 1.4 };

/// Some shapes are hubs, as in a database's schema, and there are loops and parallel links.
fn schema(seed: u64, count: usize) -> (Vec<Shape>, Vec<Link>) {
    let mut random = StdRng::seed_from_u64(seed);
    let mut size = |least: f64, most: f64, lines: usize| {
        [random.random_range(least..most), 15.0 * random.random_range(1..=lines) as f64]
    };
    let shapes = (0..count as u128)
        .map(|id| Shape { id, size: size(60.0, 220.0, 6).map(|side| side + 14.0) });
    let shapes: Vec<Shape> = shapes.collect();
    let captions: Vec<Point> = (0..count * 3 / 2).map(|_| size(30.0, 150.0, 2)).collect();
    let link = |(index, caption)| {
        let from = index % count;
        Link { ends: [from, random.random_range(0..=from)], caption: Some(caption) }
    };
    (shapes, captions.into_iter().enumerate().map(link).collect())
}

fn holds(rect: &Rect, point: Point) -> bool {
    (0..2).all(|axis| rect.least[axis] < point[axis] && point[axis] < rect.most[axis])
}

#[test]
fn nothing_overlaps_and_no_link_passes_through_a_box() {
    for (seed, count) in (0..).zip([0, 1, 2, 3, 5, 9, 16, 16, 30, 60]) {
        let (shapes, links) = schema(seed, count);
        let layout = Layout::new(&shapes, &links, SPACING, &mut Memory::default());
        let captions =
            layout.captions.iter().map(|place| place.expect("every caption has a place"));
        let all: Vec<Rect> = layout.boxes.iter().copied().chain(captions).collect();
        for (index, rect) in all.iter().enumerate() {
            assert!(!all[..index].iter().any(|other| other.overlaps(rect)), "seed {seed}");
        }
        for (link, route) in links.iter().zip(&layout.routes) {
            let steps = |[start, end]: [Point; 2]| {
                (0..=50).map(move |step| between(start, end, f64::from(step) / 50.0))
            };
            let is_inside =
                |point| layout.boxes.iter().any(|rect| holds(&rect.grown(-0.01), point));
            assert!(!segments(route).flat_map(steps).any(is_inside), "seed {seed}: {link:?}");
            for (end, point) in link.ends.into_iter().zip([route[0], route[route.len() - 1]]) {
                assert!(holds(&layout.boxes[end].grown(0.01), point), "seed {seed}: {link:?}");
            }
            assert!(link.ends[0] != link.ends[1] || route.len() == 5);
        }
    }
}

#[test]
fn a_drawing_repeats_and_a_new_shape_leaves_most_others_in_their_order() {
    let (mut shapes, mut links) = schema(1, 20);
    let mut memory = Memory::default();
    let first = Layout::new(&shapes, &links, SPACING, &mut memory);
    assert_eq!(first.boxes, Layout::new(&shapes, &links, SPACING, &mut Memory::default()).boxes);
    assert_eq!(first.boxes, Layout::new(&shapes, &links, SPACING, &mut memory).boxes);

    shapes.push(Shape { id: 20, size: [100.0, 40.0] });
    links.push(Link { ends: [20, 7], caption: None });
    let second = Layout::new(&shapes, &links, SPACING, &mut memory);
    let order = |layout: &Layout, [one, other]: [usize; 2]| {
        [0, 1]
            .map(|axis| layout.boxes[one].centre()[axis] + 1.0 < layout.boxes[other].centre()[axis])
    };
    let pairs = (0..20).flat_map(|one| (0..20).map(move |other| [one, other]));
    assert!(pairs.filter(|&pair| order(&first, pair) == order(&second, pair)).count() > 360);
}
