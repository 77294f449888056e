//! Reads the size of a page's pixels, and their place on a map.

use super::axes::{attribute, elements};
use super::directory::{DESCRIPTION, Directory, PIXEL_SCALE};
use crate::io::tiff_tags::{
    GEO_KEYS, GEO_NUMBERS, GEO_TEXT, Placement, RESOLUTION_UNIT, RESOLUTIONS, TIE_POINTS,
    TRANSFORMATION, Tag,
};

pub(super) fn placement(page: &Directory) -> Placement {
    let fraction = |tag: u16| {
        let both = page.integer(tag)?;
        let (high, low) = ((both >> 32) as f64, f64::from(both as u32));
        Some(if page.is_big_endian() {
            high / low
        } else {
            low / high
        })
        .filter(|value| value.is_normal())
    };
    let code = page.integer(RESOLUTION_UNIT).map_or(2, |code| code as u16);
    let mut placement = Placement {
        resolution: fraction(RESOLUTIONS[0])
            .zip(fraction(RESOLUTIONS[1]))
            .map(|pair| (pair.into(), code)),
        ..Placement::default()
    };
    let description = page.text(DESCRIPTION);
    if let Some(pixels) = elements(&description, "Pixels").next() {
        let size = |axis: char| {
            attribute(pixels, &format!("PhysicalSize{axis}"))?
                .parse::<f64>()
                .ok()
        };
        if let (Some(x), Some(y)) = (size('X'), size('Y')) {
            placement.resolution = Some(([x.recip(), y.recip()], 1));
            let unit = attribute(pixels, "PhysicalSizeXUnit").unwrap_or("µm");
            placement.unit = Some(unit.replace("&#181;", "µ"));
            placement.spacing = size('Z');
        }
    } else if description.starts_with("ImageJ=") {
        let value = |key: &str| description.lines().find_map(|line| line.strip_prefix(key));
        placement.unit = value("unit=").map(String::from);
        placement.spacing = value("spacing=").and_then(|value| value.parse().ok());
    }
    for tag in [
        PIXEL_SCALE,
        TIE_POINTS,
        TRANSFORMATION,
        GEO_KEYS,
        GEO_NUMBERS,
        GEO_TEXT,
    ] {
        placement
            .geography
            .extend(page.integers(tag).map(|values| match tag {
                GEO_KEYS => (
                    tag,
                    Tag::Shorts(values.iter().map(|value| value as u16).collect()),
                ),
                GEO_TEXT => (tag, Tag::Text(page.text(tag))),
                _ => (
                    tag,
                    Tag::Doubles(values.iter().map(f64::from_bits).collect()),
                ),
            }));
    }
    placement
}
