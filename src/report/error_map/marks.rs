//! Numbered outlines on a figure.

use crate::report::svg::{Anchor, Rect, Svg};

/// An outline stands this far off its sites, so that it hides none and a single site has a ring.
const CLEARANCE: f64 = 3.0;
const BADGE_WIDTH: f64 = 16.0;
const BADGE_HEIGHT: f64 = 14.0;

/// A finding's number, and the places that it covers, in pixels. There is at least one.
pub struct Outline {
    pub number: usize,
    pub places: Vec<Rect>,
}

/// Draws the outlines, and then their numbers, so that no line crosses a number.
pub fn draw_outlines(svg: &mut Svg, frame: Rect, outlines: &[Outline]) {
    for outline in outlines {
        let mut path = String::new();
        for place in &outline.places {
            let Rect {
                x,
                y,
                width,
                height,
            } = grown(*place);
            path += &format!("M{x:.1} {y:.1}h{width:.1}v{height:.1}h-{width:.1}z");
        }
        // A white edge keeps the line visible on dark colours.
        svg.path(&path, "stroke:#fff;stroke-width:3;stroke-opacity:.8");
        svg.path(&path, "stroke:#000;stroke-width:1.2");
    }
    let mut badges: Vec<Rect> = Vec::new();
    for outline in outlines {
        let badge = place_badge(grown(outline.places[0]), frame, &badges);
        svg.rect(badge, "#fff");
        let middle = badge.x + badge.width / 2.0;
        svg.text(
            middle,
            badge.bottom() - 3.0,
            Anchor::Middle,
            &outline.number.to_string(),
        );
        badges.push(badge);
    }
}

fn grown(place: Rect) -> Rect {
    Rect {
        x: place.x - CLEARANCE,
        y: place.y - CLEARANCE,
        width: place.width + 2.0 * CLEARANCE,
        height: place.height + 2.0 * CLEARANCE,
    }
}

/// The first free spot that touches the outline and lies in the frame: outside it if possible.
fn place_badge(outline: Rect, frame: Rect, taken: &[Rect]) -> Rect {
    let at = |x: f64, y: f64| Rect {
        x,
        y,
        width: BADGE_WIDTH,
        height: BADGE_HEIGHT,
    };
    let bounds = grown(frame);
    let is_free = |spot: &Rect| {
        let is_inside = spot.x >= bounds.x
            && spot.y >= bounds.y
            && spot.right() <= bounds.right()
            && spot.bottom() <= bounds.bottom();
        let is_apart = |other: &Rect| {
            (spot.x - other.x).abs() >= BADGE_WIDTH - 0.5
                || (spot.y - other.y).abs() >= BADGE_HEIGHT - 0.5
        };
        is_inside && taken.iter().all(is_apart)
    };
    // Each round moves one badge further along, so one more round than badges is enough.
    for round in 0..=taken.len() {
        let across = round as f64 * BADGE_WIDTH;
        let down = round as f64 * BADGE_HEIGHT;
        let spots = [
            at(outline.x + across, outline.y - BADGE_HEIGHT),
            at(outline.right(), outline.y + down),
            at(outline.x - BADGE_WIDTH, outline.y + down),
            at(outline.x + across, outline.bottom()),
            at(outline.x + across, outline.y),
        ];
        if let Some(spot) = spots.into_iter().find(is_free) {
            return spot;
        }
    }
    at(outline.x, outline.y)
}
