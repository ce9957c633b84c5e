//! Puts each caption on or beside its link, where it covers no box and no other caption.

use crate::Link;
use crate::geometry::{Point, Rect, between, distance, distance_to, segments};

/// The shares of a link's length at which a caption may stand, the best first.
const STATIONS: [f64; 13] =
    [0.5, 0.43, 0.57, 0.36, 0.64, 0.3, 0.7, 0.24, 0.76, 0.18, 0.82, 0.12, 0.88];
const MARGIN: f64 = 2.0;
const ARROWHEAD: f64 = 16.0;
/// Costs, in which the distance from the middle of a link to its end is 1.
const BESIDE_THE_LINK: f64 = 0.4;
/// For each unit between a caption's centre and its link. One that only touches with a corner looks adrift.
const AWAY_FROM_THE_LINK: f64 = 0.08;
const ON_ANOTHER_LINK: f64 = 1.6;
const NEARER_ANOTHER_LINK: f64 = 2.0;
const ON_AN_ARROWHEAD: f64 = 8.0;

pub(crate) fn place(boxes: &[Rect], links: &[Link], routes: &[Vec<Point>]) -> Vec<Option<Rect>> {
    let mut captions: Vec<Option<Rect>> = vec![None; links.len()];
    // A short link has the least choice.
    let mut order: Vec<usize> = (0..links.len()).collect();
    order.sort_by(|&one, &other| length(&routes[one]).total_cmp(&length(&routes[other])));
    for index in order {
        let Some(size) = links[index].caption else { continue };
        let is_loop = links[index].ends[0] == links[index].ends[1];
        let is_free = |(place, _): &(Rect, f64)| {
            !boxes
                .iter()
                .chain(captions.iter().flatten())
                .any(|other| other.grown(MARGIN).overlaps(place))
        };
        let with_clashes = |(place, cost): (Rect, f64)| {
            let others = routes.iter().enumerate().filter(|(other, _)| *other != index || is_loop);
            let away = distance_to(&routes[index], place.centre());
            let is_misleading =
                others.clone().any(|(_, route)| distance_to(route, place.centre()) < away);
            let covered =
                others.filter(|(_, route)| segments(route).any(|own| place.is_cut_by(own)));
            let heads = routes.iter().filter_map(|route| route.last());
            let hidden = heads.filter(|&&head| Rect::around(head, [ARROWHEAD; 2]).overlaps(&place));
            (
                place,
                cost + AWAY_FROM_THE_LINK * away
                    + NEARER_ANOTHER_LINK * f64::from(is_misleading)
                    + ON_ANOTHER_LINK * covered.count() as f64
                    + ON_AN_ARROWHEAD * hidden.count() as f64,
            )
        };
        let places =
            candidates(&routes[index], size, is_loop).into_iter().filter(is_free).map(with_clashes);
        captions[index] = places.min_by(|one, other| one.1.total_cmp(&other.1)).map(|best| best.0);
    }
    captions
}

/// Each with its cost.
fn candidates(route: &[Point], size: Point, is_loop: bool) -> Vec<(Rect, f64)> {
    let sides = [
        [0.0, -1.0],
        [0.0, 1.0],
        [1.0, 0.0],
        [-1.0, 0.0],
        [1.0, -1.0],
        [-1.0, -1.0],
        [1.0, 1.0],
        [-1.0, 1.0],
    ];
    let mut places = Vec::new();
    for share in STATIONS {
        let (point, cost) = (along(route, share), 2.0 * (share - 0.5).abs());
        places.extend((!is_loop).then(|| (Rect::around(point, size), cost)));
        for side in sides {
            let centre = [0, 1].map(|axis| point[axis] + side[axis] * (size[axis] / 2.0 + MARGIN));
            let place = Rect::around(centre, size);
            if !segments(route).any(|own| place.is_cut_by(own)) {
                places.push((place, cost + BESIDE_THE_LINK));
            }
        }
    }
    places
}

fn length(route: &[Point]) -> f64 {
    segments(route).map(|[start, end]| distance(start, end)).sum()
}

fn along(route: &[Point], share: f64) -> Point {
    let mut left = share * length(route);
    for [start, end] in segments(route) {
        let length = distance(start, end);
        if left <= length && length > 0.0 {
            return between(start, end, left / length);
        }
        left -= length;
    }
    route.last().copied().unwrap_or_default()
}
