//! Boxes and the links between them in; a drawing in which nothing overlaps out.
//!
//! Boxes stand on a grid, links go around the boxes that they do not join, and each caption lies at its
//! link where it covers nothing. The same input always gives the same drawing.
//!
//! Layered layouts draw a database's schema very wide, and a force-directed one overlaps wide boxes. So
//! forces give only a first position, which simulated annealing on the grid then improves.

mod captions;
mod geometry;
mod grid;
mod routes;
#[cfg(test)]
mod tests;

pub use geometry::{Point, Rect};
pub use grid::Memory;

use grid::Cell;

/// If a caption has no room, the gaps grow by this factor, up to so many times.
const WIDENING: f64 = 1.12;
const MAX_WIDENINGS: usize = 10;
/// A small drawing can also afford to grow a little if a caption's centre is this far from its link.
const ADRIFT: f64 = 24.0;
const MAX_TIDYING_WIDENINGS: usize = 3;
const MAX_TIDIED_SHAPES: usize = 30;
/// The length of a link that shows on each side of its caption.
const CAPTION_CLEARANCE: f64 = 15.0;

/// A box to place.
#[derive(Debug, Clone)]
pub struct Shape {
    /// What a [`Memory`] knows it by.
    pub id: u128,
    /// Its width and height.
    pub size: Point,
}

/// An arrow between two shapes, or from one to itself.
#[derive(Debug, Clone)]
pub struct Link {
    /// The positions of the shapes.
    pub ends: [usize; 2],
    /// The width and height of its caption, if that should have a place.
    pub caption: Option<Point>,
}

/// How a drawing is spaced.
#[derive(Debug, Clone, Copy)]
pub struct Spacing {
    /// The least room between columns, and between rows.
    pub gap: Point,
    /// The width that is wanted, for a height of 1.
    pub aspect: f64,
    /// How many cells the grid has for each shape. More leave room for straight links.
    pub cells_per_shape: f64,
}

/// Where everything lies.
#[derive(Debug, Clone)]
pub struct Layout {
    /// One for each shape.
    pub boxes: Vec<Rect>,
    /// For each link, its corners from the border of one box to that of the other.
    pub routes: Vec<Vec<Point>>,
    /// For each link, the place of its caption, if it has one and there was room.
    pub captions: Vec<Option<Rect>>,
}

impl Layout {
    /// Shapes that `memory` knows stay where they were, as far as they can. It then knows this drawing.
    pub fn new(shapes: &[Shape], links: &[Link], spacing: Spacing, memory: &mut Memory) -> Self {
        let cells = grid::place(shapes, links, spacing, memory);
        let mut layout = Self::on_grid(shapes, links, &cells, spacing.gap);
        let mut gap = spacing.gap;
        for round in 0..MAX_WIDENINGS {
            let may_tidy = round < MAX_TIDYING_WIDENINGS && shapes.len() <= MAX_TIDIED_SHAPES;
            let has_room =
                |((link, place), route): ((&Link, &Option<Rect>), &Vec<Point>)| match place {
                    Some(place) => {
                        !may_tidy || geometry::distance_to(route, place.centre()) < ADRIFT
                    }
                    None => link.caption.is_none(),
                };
            if links.iter().zip(&layout.captions).zip(&layout.routes).all(has_room) {
                break;
            }
            gap = gap.map(|length| length * WIDENING);
            layout = Self::on_grid(shapes, links, &cells, gap);
        }
        layout
    }

    fn on_grid(shapes: &[Shape], links: &[Link], cells: &[Cell], gap: Point) -> Self {
        let [across, down] = [0, 1].map(|axis| centres(shapes, links, cells, axis, gap[axis]));
        let boxes = shapes.iter().zip(across.into_iter().zip(down));
        let boxes: Vec<Rect> =
            boxes.map(|(shape, (x, y))| Rect::around([x, y], shape.size)).collect();
        let routes = routes::route(&boxes, links);
        Self { captions: captions::place(&boxes, links, &routes), boxes, routes }
    }

    /// The smallest rectangle that holds it all.
    pub fn bounds(&self) -> Rect {
        let corners = self.routes.iter().flatten().map(|&corner| Rect::around(corner, [0.0; 2]));
        let all = self.boxes.iter().chain(self.captions.iter().flatten()).copied().chain(corners);
        all.reduce(Rect::union).unwrap_or(Rect::around([0.0; 2], [0.0; 2]))
    }
}

/// The shapes' centres on one axis. Each column or row is as large as its largest shape, empty ones are
/// left out, and a caption between two neighbours widens their gap.
fn centres(shapes: &[Shape], links: &[Link], cells: &[Cell], axis: usize, gap: f64) -> Vec<f64> {
    let mut lines: Vec<i32> = cells.iter().map(|cell| cell[axis]).collect();
    lines.sort_unstable();
    lines.dedup();
    let line_of = |shape: usize| lines.partition_point(|&line| line < cells[shape][axis]);
    let mut sizes = vec![0.0f64; lines.len()];
    for (index, shape) in shapes.iter().enumerate() {
        sizes[line_of(index)] = sizes[line_of(index)].max(shape.size[axis]);
    }
    let mut pitches: Vec<f64> =
        sizes.windows(2).map(|pair| (pair[0] + pair[1]) / 2.0 + gap).collect();
    for &Link { ends: [one, other], caption } in links {
        let are_neighbours = line_of(one).abs_diff(line_of(other)) == 1
            && cells[one][1 - axis] == cells[other][1 - axis];
        if let Some(caption) = caption.filter(|_| are_neighbours) {
            let halves = (shapes[one].size[axis] + shapes[other].size[axis]) / 2.0;
            let pitch = &mut pitches[line_of(one).min(line_of(other))];
            *pitch = pitch.max(halves + caption[axis] + 2.0 * CAPTION_CLEARANCE);
        }
    }
    (0..shapes.len()).map(|shape| pitches[..line_of(shape)].iter().sum()).collect()
}
