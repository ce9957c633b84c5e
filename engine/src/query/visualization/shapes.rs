//! What the diagram and the drawing have in common: colours, the sizes of text, arrows and captions.

use table2graph_layout::{Point, Rect};
use unicode_width::UnicodeWidthChar;

use super::markup::{Markup, markup};

/// Chosen to be told apart. Later labels get colours by rule.
const FIRST_COLOURS: [&str; 12] = [
    "#3b6fd4", "#e07b22", "#2f9e63", "#cf4458", "#8a5cc9", "#14a0ad", "#b8920f", "#d063ad",
    "#7a9a2b", "#96664a", "#5b6b86", "#1b2f73",
];
const GOLDEN_ANGLE: f64 = 137.507_764;
const CORNER_RADIUS: f64 = 18.0;
const HEAD_LENGTH: f64 = 8.0;
const HEAD_HALF_WIDTH: f64 = 3.4;

/// The colour of the node label at a position. No two are the same, and neighbours are far apart.
pub(crate) fn colour(label: usize) -> String {
    let Some(later) = label.checked_sub(FIRST_COLOURS.len()) else {
        return FIRST_COLOURS[label].to_owned();
    };
    let hue = (350.0 + later as f64 * GOLDEN_ANGLE) % 360.0;
    let (saturation, lightness) = [(55, 30), (42, 58), (58, 43)][later % 3];
    format!("hsl({hue:.2}, {saturation}%, {lightness}%)")
}

/// The width of text in the widest of the usual fonts, since the viewer's font is not known.
pub(super) fn text_width(text: &str, font_size: f64) -> f64 {
    let ems = text.chars().map(|c| match c {
        'i' | 'j' | 'l' | 'I' | '.' | ',' | ':' | ';' | '\'' | ' ' | '·' => 0.32,
        'f' | 'r' | 't' | '(' | ')' | '-' | '/' => 0.41,
        'm' | 'w' | 'M' | 'W' | '@' | '%' | '…' => 0.97,
        _ if c.is_uppercase() => 0.72,
        _ => 0.62 * c.width().unwrap_or(1) as f64,
    });
    ems.sum::<f64>() * font_size
}

/// The line of a route, with round corners, and its arrowhead.
pub(super) fn arrow(route: &[Point]) -> [Markup; 2] {
    let &[start, .., tip] = route else { return Default::default() };
    let mut line = markup!("M{} {}", start[0], start[1]);
    for corner in route.windows(3) {
        let [enter, leave] =
            [corner[0], corner[2]].map(|far| toward(corner[1], far, CORNER_RADIUS));
        let [x, y] = corner[1];
        line += markup!("L{} {}Q{} {} {} {}", enter[0], enter[1], x, y, leave[0], leave[1]);
    }
    let before = route[route.len() - 2];
    let length = (tip[0] - before[0]).hypot(tip[1] - before[1]).max(0.1);
    let [across, down] = [0, 1].map(|axis| (tip[axis] - before[axis]) / length);
    let behind = |back: f64, aside: f64| {
        markup!(
            "{} {}",
            tip[0] - across * back - down * aside,
            tip[1] - down * back + across * aside
        )
    };
    line += markup!("L{}", behind(HEAD_LENGTH / 2.0, 0.0));
    let [left, right] = [HEAD_HALF_WIDTH, -HEAD_HALF_WIDTH].map(|aside| behind(HEAD_LENGTH, aside));
    [line, markup!("M{}L{}L{}z", behind(0.0, 0.0), left, right)]
}

/// The point at a distance on the way to another, but not beyond half of it.
fn toward(from: Point, to: Point, distance: f64) -> Point {
    let share = (distance / (to[0] - from[0]).hypot(to[1] - from[1])).min(0.5);
    [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * share)
}

/// What hides a line behind its caption.
pub(super) fn backdrop(place: &Rect) -> Markup {
    let ([x, y], [width, height]) = (place.least, place.size());
    markup!("M{} {}h{}v{}h{}z", x, y, width, height, -width)
}

pub(super) fn view_box(bounds: &Rect) -> Markup {
    markup!("{} {} {} {}", bounds.least[0], bounds.least[1], bounds.size()[0], bounds.size()[1])
}
