//! How the pages of a stack are arranged, as ImageJ, OME and tifffile describe it on the first.

use crate::field::shape;
use crate::io::request::{Request, listed};

/// The letter of an axis that the file does not name.
const UNNAMED: char = 'Q';

pub struct Axes {
    /// Each axis's letter and length, slowest first: `T` for time, `Z` for depth, `C` for channels.
    pub list: Vec<(char, usize)>,
    /// The page of each plane, if they are not simply in order.
    pub pages: Option<Vec<usize>>,
    /// Whether the planes lie end to end after the first page's, with no directories of their own.
    pub is_truncated: bool,
}

impl Axes {
    pub fn plain(pages: usize) -> Self {
        Self::new(vec![(UNNAMED, pages)])
    }

    fn new(mut list: Vec<(char, usize)>) -> Self {
        list.retain(|axis| axis.1 != 1);
        Self {
            list,
            pages: None,
            is_truncated: false,
        }
    }

    /// A description that does not fit the pages is set aside with a warning. A page has `values`.
    pub fn of(description: &str, pages: usize, values: usize, request: &mut Request) -> Self {
        let described = if description.starts_with("ImageJ=") {
            Some(image_j(description))
        } else if is_ome(description) {
            ome(description, pages, request)
        } else {
            // Each write of tifffile starts a series, so a stack written page by page has many.
            shaped(description, values).filter(|axes| axes.planes() == pages || axes.is_truncated)
        };
        let Some(mut axes) = described else {
            return Self::plain(pages);
        };
        axes.is_truncated &= pages == 1;
        let fits = match &axes.pages {
            Some(of_planes) => of_planes.iter().all(|&page| page < pages),
            None => axes.planes() == pages || (axes.is_truncated && axes.planes() > 0),
        };
        if fits {
            return axes;
        }
        if axes.planes() != 1 {
            request.warn(format_args!(
                "its description promises {} planes, but its {pages} pages do not hold them. They \
                 were read as a plain stack.",
                axes.planes()
            ));
        }
        Self::plain(pages)
    }

    pub fn lengths(&self) -> Vec<usize> {
        self.list.iter().map(|axis| axis.1).collect()
    }

    pub fn planes(&self) -> usize {
        shape::len(&self.lengths())
    }
}

/// Whether a microscope's program wrote the file. Its palettes only say how to show the values.
pub fn is_microscopy(description: &str) -> bool {
    description.starts_with("ImageJ=") || is_ome(description)
}

fn is_ome(description: &str) -> bool {
    elements(description, "OME").next().is_some()
}

/// Lines of `key=value`. Channels vary fastest, then slices, then frames.
fn image_j(description: &str) -> Axes {
    let count = |key: &str| {
        let mut values = description
            .lines()
            .filter_map(|line| line.strip_prefix(key)?.strip_prefix('='));
        values
            .next()
            .and_then(|value| value.trim().parse().ok())
            .unwrap_or(1)
    };
    let mut axes = Axes::new(vec![
        ('T', count("frames")),
        ('Z', count("slices")),
        ('C', count("channels")),
    ]);
    if axes.list.is_empty() {
        axes = Axes::plain(count("images"));
    }
    // ImageJ writes a stack of over 4 GB so, and tifffile any if asked.
    axes.is_truncated = true;
    axes
}

/// tifffile's `{"shape": [2, 3, 64, 64], "axes": "TCYX"}`. The last axes are those within a page.
fn shaped(description: &str, values: usize) -> Option<Axes> {
    let lengths = array_shape(description)?;
    let within = (0..=lengths.len()).find(|&first| shape::len(&lengths[first..]) == values)?;
    let letters = description
        .split_once("\"axes\": \"")
        .map_or("", |(_, rest)| rest.split('"').next().unwrap_or(""));
    let letters = letters
        .chars()
        .map(|letter| letter.to_ascii_uppercase())
        .chain(std::iter::repeat(UNNAMED));
    let mut axes = Axes::new(letters.zip(lengths[..within].iter().copied()).collect());
    axes.is_truncated = description.contains("\"truncated\": true");
    Some(axes)
}

/// The shape of the array that tifffile was given.
pub fn array_shape(description: &str) -> Option<Vec<usize>> {
    let (lengths, _) = description.strip_prefix("{\"shape\": [")?.split_once(']')?;
    let lengths: Option<Vec<usize>> = lengths
        .split(',')
        .map(|length| length.trim().parse().ok())
        .collect();
    lengths.filter(|lengths| lengths.len() <= shape::MAX_AXES)
}

/// OME's XML has an `Image` for each series, with its `Pixels` and the pages that hold them.
fn ome(xml: &str, pages: usize, request: &mut Request) -> Option<Axes> {
    let images: Vec<&str> = elements(xml, "Image").collect();
    let name = |(number, image): (usize, &&str)| {
        attribute(image, "Name").map_or(format!("Image{number}"), String::from)
    };
    let names: Vec<String> = images.iter().enumerate().map(name).collect();
    let named = request.take_part(&names);
    if named.is_none() && images.len() > 1 {
        request.warn(format_args!(
            "the first of its series was read: {}. Choose one by writing FILE:NAME.",
            listed(&names)
        ));
    }
    let image = images.get(named.unwrap_or(0))?;
    let pixels = elements(image, "Pixels").next()?;
    let count = |element: &str, name: &str| attribute(element, name)?.parse::<usize>().ok();
    // The colours of an RGB page count as channels.
    let samples = elements(image, "Channel")
        .next()
        .and_then(|channel| count(channel, "SamplesPerPixel"));
    let mut list = Vec::new();
    for letter in attribute(pixels, "DimensionOrder")?
        .get(2..5)?
        .chars()
        .rev()
    {
        let per_page = samples.filter(|_| letter == 'C').unwrap_or(1).max(1);
        list.push((letter, count(pixels, &format!("Size{letter}"))? / per_page));
    }
    let mut axes = Axes::new(list);
    let planes = axes.planes();
    if planes > pages || planes == 0 {
        return Some(axes);
    }
    let mut of_planes = vec![usize::MAX; planes];
    let mut given = 0;
    for data in elements(image, "TiffData") {
        let place = |&(letter, length): &(char, usize)| {
            count(data, &format!("First{letter}"))
                .unwrap_or(0)
                .min(length - 1)
        };
        let first = shape::index(&axes.lengths(), axes.list.iter().map(place));
        let page = count(data, "IFD");
        let run = count(data, "PlaneCount").unwrap_or(if page.is_some() { 1 } else { planes });
        for (slot, page) in of_planes[first..]
            .iter_mut()
            .take(run.min(planes - given))
            .zip(page.unwrap_or(0).min(pages)..)
        {
            *slot = page;
            given += 1;
        }
    }
    axes.pages = (given > 0).then_some(of_planes);
    Some(axes)
}

/// The text from each start tag of this name to the next one. Names may have a prefix, as `ome:`.
pub fn elements<'x>(xml: &'x str, name: &'x str) -> impl Iterator<Item = &'x str> {
    let is_start = move |&at: &usize| {
        let tag = xml[at + 1..]
            .split(['<', '>', '/', ' ', '\t', '\r', '\n'])
            .next()
            .unwrap_or("");
        tag.rsplit(':').next() == Some(name)
    };
    let mut starts = xml
        .match_indices('<')
        .map(|found| found.0)
        .filter(is_start)
        .peekable();
    std::iter::from_fn(move || Some(&xml[starts.next()?..*starts.peek().unwrap_or(&xml.len())]))
}

pub fn attribute<'x>(element: &'x str, name: &str) -> Option<&'x str> {
    let mut rest = element.split('>').next()?;
    while let Some((before, after)) = rest.split_once('=') {
        let quote = after.chars().next()?;
        let (value, after) = after[quote.len_utf8()..].split_once(quote)?;
        if before.split_whitespace().last() == Some(name) {
            return Some(value);
        }
        rest = after;
    }
    None
}
