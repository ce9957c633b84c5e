//! Points, segments and upright rectangles.

/// Across, and down.
pub type Point = [f64; 2];

pub(crate) fn distance(one: Point, other: Point) -> f64 {
    ((one[0] - other[0]).powi(2) + (one[1] - other[1]).powi(2)).sqrt()
}

/// The point so far along the way from one to the other.
pub(crate) fn between(one: Point, other: Point, share: f64) -> Point {
    [0, 1].map(|axis| one[axis] + (other[axis] - one[axis]) * share)
}

/// Whether two segments cross, other than at an end.
pub(crate) fn cross([a, b]: [Point; 2], [c, d]: [Point; 2]) -> bool {
    let side = |p: Point, q: Point, r: Point| {
        (q[0] - p[0]) * (r[1] - p[1]) - (q[1] - p[1]) * (r[0] - p[0])
    };
    side(a, b, c) * side(a, b, d) < 0.0 && side(c, d, a) * side(c, d, b) < 0.0
}

/// An upright rectangle.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Rect {
    /// Its top left corner.
    pub least: Point,
    /// Its bottom right corner.
    pub most: Point,
}

impl Rect {
    /// One of a width and a height.
    pub fn around(centre: Point, size: Point) -> Self {
        let [least, most] =
            [-0.5, 0.5].map(|side| [0, 1].map(|axis| centre[axis] + side * size[axis]));
        Self { least, most }
    }

    /// Its middle.
    pub fn centre(&self) -> Point {
        between(self.least, self.most, 0.5)
    }

    /// Its width and height.
    pub fn size(&self) -> Point {
        [0, 1].map(|axis| self.most[axis] - self.least[axis])
    }

    /// With a margin on every side.
    pub fn grown(&self, margin: f64) -> Self {
        Self { least: self.least.map(|at| at - margin), most: self.most.map(|at| at + margin) }
    }

    pub(crate) fn union(self, other: Self) -> Self {
        Self {
            least: [0, 1].map(|axis| self.least[axis].min(other.least[axis])),
            most: [0, 1].map(|axis| self.most[axis].max(other.most[axis])),
        }
    }

    /// The corner on these sides: -1 for left or top, 1 for right or bottom.
    pub(crate) fn corner(&self, sides: Point) -> Point {
        [0, 1].map(|axis| if sides[axis] < 0.0 { self.least[axis] } else { self.most[axis] })
    }

    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        (0..2)
            .all(|axis| self.least[axis] < other.most[axis] && other.least[axis] < self.most[axis])
    }

    /// Whether a segment passes through it.
    pub(crate) fn is_cut_by(&self, [a, b]: [Point; 2]) -> bool {
        let is_apart = |axis: usize| {
            a[axis].max(b[axis]) <= self.least[axis] || a[axis].min(b[axis]) >= self.most[axis]
        };
        if is_apart(0) || is_apart(1) {
            return false;
        }
        let (centre, size) = (self.centre(), self.size());
        let [across, down] = [b[0] - a[0], b[1] - a[1]];
        let offset = across * (centre[1] - a[1]) - down * (centre[0] - a[0]);
        offset.abs() <= (across.abs() * size[1] + down.abs() * size[0]) / 2.0
    }

    /// Where the way from a point inside it to one outside leaves it.
    pub(crate) fn exit(&self, inside: Point, outside: Point) -> Point {
        let share = |axis: usize| {
            let step = outside[axis] - inside[axis];
            let border = if step < 0.0 { self.least[axis] } else { self.most[axis] };
            if step == 0.0 { f64::INFINITY } else { (border - inside[axis]) / step }
        };
        between(inside, outside, share(0).min(share(1)).min(1.0))
    }
}

pub(crate) fn segments(route: &[Point]) -> impl Iterator<Item = [Point; 2]> {
    route.windows(2).map(|pair| [pair[0], pair[1]])
}

/// How far a point is from the nearest point of a route.
pub(crate) fn distance_to(route: &[Point], point: Point) -> f64 {
    let to_segment = |[start, end]: [Point; 2]| {
        let along = |axis: usize| (point[axis] - start[axis]) * (end[axis] - start[axis]);
        let share = (along(0) + along(1)) / distance(start, end).powi(2).max(f64::EPSILON);
        distance(point, between(start, end, share.clamp(0.0, 1.0)))
    };
    segments(route).map(to_segment).fold(f64::INFINITY, f64::min)
}
