//! The drawing surface of a figure. Lengths are in pixels, from the top left corner.

use super::text::{self, SUPERSCRIPTS, escape};

/// Four figures and the gaps between them fill the page.
pub const WIDTH: f64 = 292.0;
const GAP: f64 = 12.0;
/// Two figures and the gap between them.
pub const WIDE: f64 = 2.0 * WIDTH + GAP;
/// The least room left of a frame, for its tick labels and axis label.
pub const LEFT_MARGIN: f64 = 48.0;
/// Room right of a frame, for half of the longest tick label.
pub const RIGHT_MARGIN: f64 = 22.0;
pub const FONT_SIZE: f64 = 11.0;
pub const LINE_HEIGHT: f64 = 14.0;
const INK: &str = "#1a1a1a";
const BACKGROUND: &str = r##"<rect width="100%" height="100%" fill="#fff"/>"##;

const TITLE_SIZE: f64 = 13.0;
const TITLE_LINE_HEIGHT: f64 = 15.0;
const FONT: &str = "Helvetica, Arial, 'Liberation Sans', sans-serif";

/// A finished picture with its title.
#[derive(Clone, Debug)]
pub struct Figure {
    svg: String,
    width: f64,
    height: f64,
}

impl Figure {
    /// A complete SVG document, to embed or to save.
    pub fn svg(&self) -> &str {
        &self.svg
    }

    /// Several panels as one figure, in rows as wide as `columns` ordinary ones.
    pub fn sheet(panels: impl IntoIterator<Item = Self>, columns: usize) -> Self {
        let mut body = String::from(BACKGROUND);
        // The corner of the next panel, and the extent of those before it.
        let mut x = 0.0;
        let mut y = 0.0;
        let mut right = 0.0_f64;
        let mut bottom = 0.0_f64;
        for Self { svg, width, height } in panels {
            if x + width > columns as f64 * (WIDTH + GAP) {
                x = 0.0;
                y = bottom;
            }
            body += &format!("<g transform=\"translate({x} {y})\">{svg}</g>\n");
            right = right.max(x + width);
            bottom = bottom.max(y + height);
            x += width + GAP;
        }
        Self::new(&body, right, bottom)
    }

    fn new(body: &str, width: f64, height: f64) -> Self {
        let svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" \
             xmlns:xlink=\"http://www.w3.org/1999/xlink\" \
             width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" role=\"img\" \
             font-family=\"{FONT}\" font-size=\"{FONT_SIZE}\" fill=\"{INK}\">\n{body}</svg>\n"
        );
        Self { svg, width, height }
    }

    /// Stands in for a picture that cannot be drawn.
    pub(super) fn message(title: &str, message: &str) -> Self {
        let mut svg = Svg::new(title, WIDTH);
        svg.bottom += LINE_HEIGHT;
        svg.note(message);
        svg.finish()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Rect {
    pub x: f64,
    pub y: f64,
    pub width: f64,
    pub height: f64,
}

impl Rect {
    pub fn right(self) -> f64 {
        self.x + self.width
    }

    pub fn bottom(self) -> f64 {
        self.y + self.height
    }

    fn attributes(self) -> String {
        format!(
            r#"x="{:.1}" y="{:.1}" width="{:.1}" height="{:.1}""#,
            self.x, self.y, self.width, self.height
        )
    }
}

/// Which point of a text sits at the given position.
#[derive(Clone, Copy)]
pub enum Anchor {
    Start,
    Middle,
    End,
    /// The middle, of text that reads upwards.
    Upright,
}

/// A figure that grows downwards as it is drawn.
pub struct Svg {
    body: String,
    pub width: f64,
    /// Where the unused space begins.
    pub bottom: f64,
}

impl Svg {
    pub fn new(title: &str, width: f64) -> Self {
        let lines = text::wrap(title, TITLE_SIZE, width - LEFT_MARGIN - 4.0, 4);
        let mut svg = Self {
            body: format!("<title>{}</title>\n", escape(title)),
            width,
            // Titles take at least two lines, so that neighbouring frames are level.
            bottom: if lines.len() < 2 {
                TITLE_LINE_HEIGHT
            } else {
                0.0
            },
        };
        svg.body += BACKGROUND;
        svg.body += &format!(r#"<g font-size="{TITLE_SIZE}">"#);
        let middle = (LEFT_MARGIN + width - RIGHT_MARGIN) / 2.0;
        for line in lines {
            svg.bottom += TITLE_LINE_HEIGHT;
            svg.text(middle, svg.bottom, Anchor::Middle, &line);
        }
        svg.body += "</g>\n";
        svg.bottom += 10.0;
        svg
    }

    /// One line of text with its baseline at `y`.
    pub fn text(&mut self, x: f64, y: f64, anchor: Anchor, text: &str) {
        let placement = match anchor {
            Anchor::Start => String::new(),
            Anchor::Middle => r#" text-anchor="middle""#.into(),
            Anchor::End => r#" text-anchor="end""#.into(),
            Anchor::Upright => {
                format!(r#" text-anchor="middle" transform="rotate(-90 {x:.1} {y:.1})""#)
            }
        };
        let text = raise_superscripts(&escape(text));
        self.body += &format!("<text x=\"{x:.1}\" y=\"{y:.1}\"{placement}>{text}</text>\n");
    }

    /// Appends a remark in grey.
    pub fn note(&mut self, note: &str) {
        self.body += r##"<g fill="#555">"##;
        for line in text::wrap(note, FONT_SIZE, self.width - LEFT_MARGIN, 4) {
            self.bottom += LINE_HEIGHT;
            self.text(LEFT_MARGIN, self.bottom, Anchor::Start, &line);
        }
        self.body += "</g>\n";
    }

    /// A path, unfilled unless `style` says otherwise. Neither argument may hold a user's text.
    pub fn path(&mut self, data: &str, style: &str) {
        if !data.is_empty() {
            self.body += &format!("<path d=\"{data}\" style=\"fill:none;{style}\"/>\n");
        }
    }

    /// A thin black line: a tick or an outline.
    pub fn rule(&mut self, data: &str) {
        self.path(data, &format!("stroke:{INK};stroke-width:.7"));
    }

    /// An outlined rectangle.
    pub fn rect(&mut self, rect: Rect, fill: &str) {
        let place = rect.attributes();
        self.body +=
            &format!("<rect {place} fill=\"{fill}\" stroke=\"{INK}\" stroke-width=\".7\"/>\n");
    }

    /// A PNG stretched over `rect`. It is `dense` if it has more pixels than `rect` both ways.
    pub fn image(&mut self, rect: Rect, base64_png: &str, dense: bool) {
        self.body += &format!(
            "<image {}{} preserveAspectRatio=\"none\" image-rendering=\"optimizeSpeed\" \
             style=\"image-rendering:pixelated\" xlink:href=\"data:image/png;base64,{}\"/>\n",
            rect.attributes(),
            if dense { " data-dense=\"\"" } else { "" },
            base64_png
        );
    }

    pub fn finish(self) -> Figure {
        Figure::new(&self.body, self.width, (self.bottom + 8.0).ceil())
    }
}

/// Sets superscripts as small raised characters: few fonts have a matching set of their own.
fn raise_superscripts(text: &str) -> String {
    let lowered = |c: &char| match SUPERSCRIPTS.iter().position(|s| s == c) {
        Some(digit) => char::from_digit(digit as u32, 10),
        None if *c == '⁻' => Some('−'),
        None => None,
    };
    let characters: Vec<char> = text.chars().collect();
    let runs = characters.chunk_by(|a, b| lowered(a).is_some() == lowered(b).is_some());
    let mut markup = String::new();
    let mut raised = false;
    for run in runs {
        let exponent: String = run.iter().filter_map(lowered).collect();
        let plain = String::from_iter(run);
        if !exponent.is_empty() {
            markup += &format!(r#"<tspan dy="-4" font-size="75%">{exponent}</tspan>"#);
        } else if raised {
            // A shift lasts to the end of the text, so this one returns to the baseline.
            markup += &format!(r#"<tspan dy="4">{plain}</tspan>"#);
        } else {
            markup += &plain;
        }
        raised = !exponent.is_empty();
    }
    markup
}
