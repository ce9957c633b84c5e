//! Leads each link around the boxes that it does not join.

use std::collections::HashMap;

use crate::Link;
use crate::geometry::{Point, Rect, between, cross, distance, segments};

/// A link keeps so far from a box that it passes, and turns so far from its corner.
const CLEARANCE: f64 = 4.0;
const TURNING_ROOM: f64 = 9.0;
/// Links that turn at one corner are so far apart.
const LANE: f64 = 4.0;
/// The middles of links that join the same boxes are at least so far apart, and further for tall captions.
const PARALLEL_GAP: f64 = 26.0;
const TURN_COST: f64 = 25.0;
/// A detour is looked for among the boxes so near to the link, if there are at most so many.
const NEARBY: f64 = 150.0;
const MAX_NEARBY_BOXES: usize = 120;
const LOOP_RADIUS: f64 = 14.0;
const SIDES: [Point; 4] = [[1.0, -1.0], [-1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]];

pub(crate) fn route(boxes: &[Rect], links: &[Link]) -> Vec<Vec<Point>> {
    let pair = |link: &Link| [link.ends[0].min(link.ends[1]), link.ends[0].max(link.ends[1])];
    let mut parallel = HashMap::<[usize; 2], Vec<usize>>::new();
    links
        .iter()
        .enumerate()
        .for_each(|(index, link)| parallel.entry(pair(link)).or_default().push(index));
    let mut router = Router { boxes, corner_uses: HashMap::new() };
    let mut routes = vec![Vec::new(); links.len()];
    for (index, link) in links.iter().enumerate().filter(|(_, link)| link.ends[0] != link.ends[1]) {
        let all = &parallel[&pair(link)];
        let lane =
            all.partition_point(|&other| other < index) as f64 - (all.len() - 1) as f64 / 2.0;
        let heights = all.iter().filter_map(|&other| Some(links[other].caption?[1] + 2.0 * LANE));
        routes[index] = router.between(pair(link), lane * heights.fold(PARALLEL_GAP, f64::max));
        if link.ends != pair(link) {
            routes[index].reverse();
        }
    }
    // A loop comes last, to take a corner that the other links leave free.
    for (index, link) in links.iter().enumerate().filter(|(_, link)| link.ends[0] == link.ends[1]) {
        routes[index] = router.around_a_corner(link.ends[0], &routes);
    }
    routes
}

struct Router<'a> {
    boxes: &'a [Rect],
    /// By box and side.
    corner_uses: HashMap<(usize, usize), usize>,
}

impl Router<'_> {
    /// `offset` moves its middle to one side, away from parallel links.
    fn between(&mut self, ends: [usize; 2], offset: f64) -> Vec<Point> {
        let [start, end] = ends.map(|end| self.boxes[end].centre());
        let area = self.boxes[ends[0]].union(self.boxes[ends[1]]).grown(NEARBY);
        let is_obstacle =
            |other: &usize| !ends.contains(other) && self.boxes[*other].overlaps(&area);
        let obstacles: Vec<usize> = (0..self.boxes.len()).filter(is_obstacle).collect();
        let mut route = vec![start, end];
        if offset != 0.0 {
            let [first, last] =
                [self.boxes[ends[0]].exit(start, end), self.boxes[ends[1]].exit(end, start)];
            let middle = between(first, last, 0.5);
            let bend = offset / distance(start, end);
            route.insert(
                1,
                [middle[0] - (end[1] - start[1]) * bend, middle[1] + (end[0] - start[0]) * bend],
            );
        }
        let bends_inside = |end: &usize| offset != 0.0 && self.boxes[*end].is_cut_by([route[1]; 2]);
        if ends.iter().any(bends_inside)
            || !segments(&route).all(|segment| self.is_clear(segment, &obstacles))
        {
            route = self.detour(start, end, &obstacles).unwrap_or_else(|| vec![start, end]);
        }
        let last = route.len() - 1;
        let first_point = self.boxes[ends[0]].exit(start, route[1]);
        route[last] = self.boxes[ends[1]].exit(end, route[last - 1]);
        route[0] = first_point;
        route
    }

    fn is_clear(&self, segment: [Point; 2], obstacles: &[usize]) -> bool {
        !obstacles.iter().any(|&other| self.boxes[other].grown(CLEARANCE).is_cut_by(segment))
    }

    /// The shortest way by the obstacles' corners, found by A*.
    fn detour(&mut self, start: Point, end: Point, obstacles: &[usize]) -> Option<Vec<Point>> {
        if obstacles.len() > MAX_NEARBY_BOXES {
            return None;
        }
        let corners: Vec<(usize, usize)> = obstacles
            .iter()
            .flat_map(|&other| (0..SIDES.len()).map(move |side| (other, side)))
            .collect();
        let uses = |corner: &(usize, usize)| self.corner_uses.get(corner).copied().unwrap_or(0);
        let turning_point = |corner: &(usize, usize)| {
            self.boxes[corner.0]
                .grown(TURNING_ROOM + LANE * (uses(corner) % 3) as f64)
                .corner(SIDES[corner.1])
        };
        let points: Vec<Point> = corners.iter().map(turning_point).chain([end, start]).collect();
        let (goal, origin) = (corners.len(), corners.len() + 1);
        let mut costs = vec![f64::INFINITY; points.len()];
        let mut previous = vec![origin; points.len()];
        let mut is_done = vec![false; points.len()];
        costs[origin] = 0.0;
        while !is_done[goal] {
            let estimate = |at: usize| costs[at] + distance(points[at], end);
            let open = (0..points.len()).filter(|&at| !is_done[at] && costs[at].is_finite());
            let at = open.min_by(|&one, &other| estimate(one).total_cmp(&estimate(other)))?;
            is_done[at] = true;
            for next in (0..points.len()).filter(|&next| !is_done[next]) {
                let turn =
                    corners.get(next).map_or(0.0, |corner| TURN_COST * (1 + uses(corner)) as f64);
                let cost = costs[at] + distance(points[at], points[next]) + turn;
                if cost < costs[next] && self.is_clear([points[at], points[next]], obstacles) {
                    (costs[next], previous[next]) = (cost, at);
                }
            }
        }
        let mut way: Vec<usize> =
            std::iter::successors(Some(goal), |&at| (at != origin).then(|| previous[at])).collect();
        way.reverse();
        for corner in way.iter().filter_map(|&at| corners.get(at)) {
            *self.corner_uses.entry(*corner).or_default() += 1;
        }
        Some(way.into_iter().map(|at| points[at]).collect())
    }

    /// Three sides of a square around a corner of the box, which are drawn as an arc.
    fn around_a_corner(&self, own: usize, routes: &[Vec<Point>]) -> Vec<Point> {
        let rect = self.boxes[own];
        let radius = LOOP_RADIUS.min(rect.size()[0] / 2.0).min(rect.size()[1] / 2.0);
        let around = |sides: Point| {
            let corner = rect.corner(sides);
            let square = [[-1.0, 0.0], [-1.0, 1.0], [1.0, 1.0], [1.0, -1.0], [0.0, -1.0]];
            square.map(|step| [0, 1].map(|axis| corner[axis] + step[axis] * sides[axis] * radius))
        };
        let clashes = |route: &[Point; 5]| {
            let others = routes.iter().flat_map(|other| segments(other));
            let crossings = others.filter(|&other| segments(route).any(|own| cross(own, other)));
            crossings.count() + 10 * routes.iter().filter(|other| other[..] == route[..]).count()
        };
        SIDES.map(around).into_iter().min_by_key(clashes).map(Vec::from).unwrap_or_default()
    }
}
