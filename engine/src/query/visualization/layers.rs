//! Lays boxes out in layers, with an arrow through a caption between each joined pair.

use layout::core::base::Orientation;
use layout::core::format::{ClipHandle, RenderBackend};
use layout::core::geometry::{Point, Position};
use layout::core::style::StyleAttr;
use layout::std_shapes::shapes::{Arrow, Element, LineEndKind, ShapeKind};
use layout::topo::layout::VisualGraph;

use super::markup::{Markup, markup};

/// Where the boxes and then the captions lie, and the arrows as SVG.
pub(super) struct Placed {
    pub centres: Vec<Point>,
    pub curves: Vec<Markup>,
    pub least: Point,
    greatest: Point,
}

impl Placed {
    /// `sizes` are those of the boxes, and then of a caption for each pair of `ends`. The layers run
    /// across or down, whichever suits a screen.
    pub fn new(sizes: &[Point], ends: &[[usize; 2]]) -> Self {
        let [across, down] = [Orientation::LeftToRight, Orientation::TopToBottom]
            .map(|way| Self::along(sizes, ends, way));
        let extent = |placed: &Self| placed.size().x.max(1.3 * placed.size().y);
        if extent(&down) < extent(&across) { down } else { across }
    }

    fn along(sizes: &[Point], ends: &[[usize; 2]], way: Orientation) -> Self {
        let mut graph = VisualGraph::new(way);
        let boxes = sizes.len() - ends.len();
        // The layout would set an arrow's own text far to one side, so a caption is a box too.
        let add = |(number, &size): (usize, &Point)| {
            let shape = ShapeKind::new_box(&number.to_string());
            let mut element = Element::create(shape, StyleAttr::simple(), way.flip(), size);
            let room = match way {
                Orientation::LeftToRight => Point::new(40.0, 16.0),
                Orientation::TopToBottom => Point::new(16.0, 34.0),
            };
            element.pos = Position::new(Point::zero(), size, Point::zero(), room);
            graph.add_node(element)
        };
        let handles: Vec<_> = sizes.iter().enumerate().map(add).collect();
        let mut below = vec![Vec::new(); boxes];
        for (caption, &[from, to]) in (boxes..).zip(ends) {
            let line = Arrow { end: LineEndKind::None, ..Arrow::default() };
            let arrow = Arrow::default();
            let [start, caption, end] = [from, caption, to].map(|number| handles[number]);
            // Both halves of an arrow that closes a cycle must run against the layers.
            if from != to && reaches(&below, to, from) {
                graph.add_edge(arrow.reverse(), end, caption);
                graph.add_edge(line, caption, start);
                below[to].push(from);
            } else {
                graph.add_edge(line, start, caption);
                graph.add_edge(arrow, caption, end);
                below[from].push(to);
            }
        }
        let (least, greatest) = (Point::splat(f64::MAX), Point::splat(f64::MIN));
        let mut placed =
            Self { centres: vec![Point::zero(); sizes.len()], curves: Vec::new(), least, greatest };
        if sizes.is_empty() {
            placed.cover(Point::zero());
        } else {
            graph.do_it(false, false, false, &mut placed);
        }
        for (size, centre) in sizes.iter().zip(placed.centres.clone()) {
            [-0.5, 0.5].into_iter().for_each(|side| placed.cover(centre.add(size.scale(side))));
        }
        placed
    }

    fn cover(&mut self, point: Point) {
        self.least = Point::new(self.least.x.min(point.x), self.least.y.min(point.y));
        self.greatest = Point::new(self.greatest.x.max(point.x), self.greatest.y.max(point.y));
    }

    pub fn size(&self) -> Point {
        self.greatest.sub(self.least)
    }
}

fn reaches(below: &[Vec<usize>], from: usize, to: usize) -> bool {
    let mut seen = vec![false; below.len()];
    let mut next = vec![from];
    while let Some(here) = next.pop() {
        if !std::mem::replace(&mut seen[here], true) {
            next.extend(&below[here]);
        }
    }
    seen[to]
}

impl RenderBackend for Placed {
    fn draw_text(&mut self, centre: Point, text: &str, _: &StyleAttr) {
        if let Ok(number) = text.parse::<usize>() {
            self.centres[number] = centre;
        }
    }

    /// Each point comes with a control point: the first that of its exit, the others of their entry.
    fn draw_arrow(
        &mut self,
        path: &[(Point, Point)],
        _: bool,
        heads: (bool, bool),
        _: &StyleAttr,
        _: Option<String>,
        _: &str,
    ) {
        path.iter()
            .for_each(|(one, other)| [one, other].into_iter().for_each(|point| self.cover(*point)));
        let pair =
            |(one, other): &(Point, Point)| markup!("{} {} {} {}", one.x, one.y, other.x, other.y);
        let (start, exit) = path[0];
        let rest: Markup = path[2..].iter().map(|next| markup!("S{}", pair(next))).collect();
        let head = match heads {
            (false, false) => Markup::default(),
            (at_start, _) => {
                markup!(" marker-{}=\"url(#schema-arrow)\"", if at_start { "start" } else { "end" })
            }
        };
        self.curves.push(markup!(
            "<path d=\"M{} {}C{} {} {}{}\" fill=\"none\" stroke=\"#7b8494\" stroke-width=\"1.3\"{}/>\n",
            start.x, start.y, exit.x, exit.y, pair(&path[1]), rest,
            head
        ));
    }

    fn draw_rect(
        &mut self,
        _: Point,
        _: Point,
        _: &StyleAttr,
        _: Option<String>,
        _: Option<ClipHandle>,
    ) {
    }

    fn draw_line(&mut self, _: Point, _: Point, _: &StyleAttr, _: Option<String>) {}

    fn draw_circle(&mut self, _: Point, _: Point, _: &StyleAttr, _: Option<String>) {}

    fn create_clip(&mut self, _: Point, _: Point, _: usize) -> ClipHandle {
        0
    }
}
