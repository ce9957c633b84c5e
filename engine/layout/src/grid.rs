//! Gives each shape a cell, so that links are short, and seldom cross each other or a shape.

use std::collections::{BTreeSet, HashMap};

use fjadra::{Link as Spring, ManyBody, Node, PositionX, PositionY, SimulationBuilder};
use rand::prelude::*;

use crate::geometry::{Point, Rect, cross};
use crate::{CAPTION_CLEARANCE, Link, Shape, Spacing};

/// A column and a row.
pub(crate) type Cell = [i32; 2];

/// Costs, in which a link between two cells of a row costs 1.
const CROSSING: f64 = 2.5;
const THROUGH_A_SHAPE: f64 = 8.0;
const OUT_OF_BOUNDS: f64 = 14.0;
const OFF_CENTRE: f64 = 0.15;
const MOVED: f64 = 2.5;
/// A row counts as so much of a column.
const ROW_LENGTH: f64 = 0.75;
/// With more links than this, only their lengths count.
const MAX_CHECKED_LINKS: usize = 400;
const MOVES_PER_SHAPE: usize = 500;
const MAX_MOVES: usize = 40_000;

/// The cells of an earlier drawing, so that the next one changes little.
#[derive(Debug, Default)]
pub struct Memory {
    cells: HashMap<u128, Cell>,
    pairs: BTreeSet<[u128; 2]>,
}

pub(crate) fn place(
    shapes: &[Shape],
    links: &[Link],
    spacing: Spacing,
    memory: &mut Memory,
) -> Vec<Cell> {
    let pairs = links.iter().map(|link| link.ends).filter(|[one, other]| one != other);
    let pairs: BTreeSet<[usize; 2]> =
        pairs.map(|[one, other]| [one.min(other), one.max(other)]).collect();
    let ids = |pair: &[usize; 2]| {
        let [one, other] = pair.map(|shape| shapes[shape].id);
        [one.min(other), one.max(other)]
    };
    let mut grid = Grid::new(shapes, pairs.iter().copied().collect(), links, spacing);
    let known = shapes.iter().filter(|shape| memory.cells.contains_key(&shape.id)).count();
    let mut random = StdRng::seed_from_u64(0);
    if known * 3 < shapes.len() {
        grid.start_from_forces();
        grid.anneal(&Vec::from_iter(0..shapes.len()), 2.5, &mut random);
    } else {
        grid.earlier = shapes.iter().map(|shape| memory.cells.get(&shape.id).copied()).collect();
        grid.start_from_earlier();
        let newly_linked = pairs.iter().filter(|pair| !memory.pairs.contains(&ids(pair))).flatten();
        let new = (0..shapes.len()).filter(|&shape| grid.earlier[shape].is_none());
        let movable: BTreeSet<usize> = new.chain(newly_linked.copied()).collect();
        grid.anneal(&Vec::from_iter(movable), 1.0, &mut random);
    }
    memory.cells = shapes.iter().map(|shape| shape.id).zip(grid.cells.iter().copied()).collect();
    memory.pairs = pairs.iter().map(ids).collect();
    grid.cells
}

struct Grid<'a> {
    shapes: &'a [Shape],
    pairs: Vec<[usize; 2]>,
    /// For each shape, the positions of its pairs.
    incident: Vec<Vec<usize>>,
    /// A typical cell's width and height.
    pitch: Point,
    /// How many columns and rows the drawing should have.
    extent: Point,
    cells: Vec<Cell>,
    occupants: HashMap<Cell, usize>,
    earlier: Vec<Option<Cell>>,
}

impl<'a> Grid<'a> {
    fn new(shapes: &'a [Shape], pairs: Vec<[usize; 2]>, links: &[Link], spacing: Spacing) -> Self {
        let mut incident = vec![Vec::new(); shapes.len()];
        for (position, pair) in pairs.iter().enumerate() {
            pair.iter().for_each(|&shape| incident[shape].push(position));
        }
        // A column is as wide as its widest shape, and a gap as its widest caption, so a large one is typical.
        let large = |mut sizes: Vec<f64>| {
            sizes.sort_by(f64::total_cmp);
            sizes.get(sizes.len() * 4 / 5).copied().unwrap_or(0.0)
        };
        let pitch = [0, 1].map(|axis| {
            let captions =
                links.iter().filter_map(|link| Some(link.caption?[axis] + 2.0 * CAPTION_CLEARANCE));
            let gap = large(captions.collect()).max(spacing.gap[axis]);
            large(shapes.iter().map(|shape| shape.size[axis]).collect()) + gap
        });
        let cell_count = shapes.len() as f64 * spacing.cells_per_shape;
        let columns = (cell_count * spacing.aspect * pitch[1] / pitch[0]).sqrt().ceil().max(2.0);
        let extent = [columns, (cell_count / columns).ceil().max(1.0)];
        let (cells, earlier) = (vec![[0; 2]; shapes.len()], vec![None; shapes.len()]);
        Self { shapes, pairs, incident, pitch, extent, cells, occupants: HashMap::new(), earlier }
    }

    fn neighbour(&self, shape: usize, pair: usize) -> usize {
        self.pairs[pair][0] + self.pairs[pair][1] - shape
    }

    /// Puts a shape in the free cell that is nearest to one.
    fn settle(&mut self, shape: usize, near: Cell) {
        let ring = |radius: i32| {
            let square =
                (-radius..=radius).flat_map(move |x| (-radius..=radius).map(move |y| [x, y]));
            square.filter(move |[x, y]| x.abs().max(y.abs()) == radius)
        };
        let mut cells = (0..).flat_map(ring).map(|[x, y]| [near[0] + x, near[1] + y]);
        self.cells[shape] = cells.find(|cell| !self.occupants.contains_key(cell)).unwrap_or(near);
        self.occupants.insert(self.cells[shape], shape);
    }

    /// Columns and rows follow the order of the positions that forces give.
    fn start_from_forces(&mut self) {
        let count = self.shapes.len();
        let mut points = vec![[0.0; 2]; count];
        if count > 1 {
            let springs = self.pairs.iter().map(|&[one, other]| (one, other));
            let mut simulation = SimulationBuilder::default()
                .build(self.shapes.iter().map(|_| Node::default()))
                .add_force("links", Spring::new(springs).distance(40.0))
                .add_force("charge", ManyBody::new().strength(-150.0))
                .add_force("across", PositionX::new().strength(0.04))
                .add_force("down", PositionY::new().strength(0.06));
            simulation.step();
            points = simulation.positions().collect();
        }
        let mut order: Vec<usize> = (0..count).collect();
        order.sort_by(|&one, &other| points[one][0].total_cmp(&points[other][0]));
        let column_length = count.div_ceil(self.extent[0] as usize).max(1);
        for (column, shapes) in (0..).zip(order.chunks_mut(column_length)) {
            shapes.sort_by(|&one, &other| points[one][1].total_cmp(&points[other][1]));
            for (rank, &shape) in shapes.iter().enumerate() {
                let row = (rank as f64 + 0.5) / shapes.len() as f64 * self.extent[1];
                self.settle(shape, [column, row as i32]);
            }
        }
    }

    fn start_from_earlier(&mut self) {
        let mut order: Vec<usize> = (0..self.shapes.len()).collect();
        order.sort_by_key(|&shape| self.earlier[shape].is_none());
        for shape in order {
            let mut neighbours =
                self.incident[shape].iter().map(|&pair| self.neighbour(shape, pair));
            let beside = neighbours.find_map(|other| self.earlier[other]);
            let middle = self.extent.map(|count| count as i32 / 2);
            self.settle(shape, self.earlier[shape].or(beside).unwrap_or(middle));
        }
    }

    fn anneal(&mut self, movable: &[usize], first_temperature: f64, random: &mut StdRng) {
        let moves = match self.pairs.len() > MAX_CHECKED_LINKS {
            true => MOVES_PER_SHAPE * movable.len(),
            false => MAX_MOVES
                .min(MOVES_PER_SHAPE * movable.len() * (1 + 40 / self.shapes.len().max(10))),
        };
        for step in 0..moves {
            let temperature = first_temperature * 0.03f64.powf(step as f64 / moves as f64);
            let shape = movable[random.random_range(0..movable.len())];
            let beside = self.incident[shape].choose(random).filter(|_| random.random());
            let near = self.cells[beside.map_or(shape, |&pair| self.neighbour(shape, pair))];
            let reach = if random.random_bool(0.7) { 1 } else { 3 };
            let (from, to) =
                (self.cells[shape], near.map(|at| at + random.random_range(-reach..=reach)));
            if from == to {
                continue;
            }
            let moved: Vec<usize> =
                [shape].into_iter().chain(self.occupants.get(&to).copied()).collect();
            let allowed =
                self.cost(&moved, f64::INFINITY) - temperature * random.random::<f64>().ln();
            self.swap(from, to);
            if self.cost(&moved, allowed) > allowed {
                self.swap(from, to);
            }
        }
    }

    fn swap(&mut self, one: Cell, other: Cell) {
        let shapes = [one, other].map(|cell| self.occupants.remove(&cell));
        for (shape, cell) in shapes.into_iter().zip([other, one]) {
            if let Some(shape) = shape {
                self.cells[shape] = cell;
                self.occupants.insert(cell, shape);
            }
        }
    }

    /// All that depends on where some shapes are. The count may stop once it is above `most`.
    fn cost(&self, shapes: &[usize], most: f64) -> f64 {
        let own =
            || shapes.iter().flat_map(|&shape| &self.incident[shape]).map(|&pair| self.pairs[pair]);
        let lengths = own().map(|[one, other]| steps(self.cells[one], self.cells[other]));
        let mut cost = lengths.map(|length| length * length.sqrt()).sum::<f64>();
        cost += shapes.iter().map(|&shape| self.cost_of_cell(shape)).sum::<f64>();
        if self.pairs.len() > MAX_CHECKED_LINKS {
            return cost;
        }
        for pair in own() {
            if cost > most {
                return cost;
            }
            let segment = self.segment(pair);
            let crossings = self.pairs.iter().filter(|&&other| cross(segment, self.segment(other)));
            cost += CROSSING * crossings.count() as f64;
            let cut = (0..self.shapes.len()).filter(|&shape| self.cuts(pair, segment, shape));
            cost += THROUGH_A_SHAPE * cut.count() as f64;
        }
        for &pair in self.pairs.iter().filter(|pair| !pair.iter().any(|end| shapes.contains(end))) {
            let cut = shapes.iter().filter(|&&shape| self.cuts(pair, self.segment(pair), shape));
            cost += THROUGH_A_SHAPE * cut.count() as f64;
        }
        cost
    }

    fn cost_of_cell(&self, shape: usize) -> f64 {
        let cell = self.cells[shape];
        let on_axis = |axis: usize| {
            let half = (self.extent[axis] - 1.0) / 2.0;
            let offset = (f64::from(cell[axis]) - half).abs();
            OUT_OF_BOUNDS * (offset - half).max(0.0) + OFF_CENTRE * offset / (half + 1.0)
        };
        let moved = self.earlier[shape].map_or(0.0, |earlier| MOVED * steps(earlier, cell));
        on_axis(0) + on_axis(1) + moved
    }

    fn centre(&self, shape: usize) -> Point {
        let [column, row] = self.cells[shape];
        [f64::from(column) * self.pitch[0], f64::from(row) * self.pitch[1]]
    }

    fn segment(&self, [one, other]: [usize; 2]) -> [Point; 2] {
        [self.centre(one), self.centre(other)]
    }

    fn cuts(&self, pair: [usize; 2], segment: [Point; 2], shape: usize) -> bool {
        !pair.contains(&shape)
            && Rect::around(self.centre(shape), self.shapes[shape].size)
                .grown(4.0)
                .is_cut_by(segment)
    }
}

fn steps(one: Cell, other: Cell) -> f64 {
    let [across, down] = [0, 1].map(|axis| f64::from(one[axis] - other[axis]));
    (across * across + (ROW_LENGTH * down).powi(2)).sqrt()
}
