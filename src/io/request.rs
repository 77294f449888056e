//! What the caller wants from a file, and what the user wrote after its name.

use std::fmt::Display;

use nalgebra_sparse::CooMatrix;

use super::array::Array;
use super::header::Header;
use super::text::excerpt;
use crate::Result;
use crate::error::error;
use crate::field::shape;

/// Values that need no decoding.
pub(super) enum Decoded {
    Array(Array),
    Matrix(CooMatrix<f64>),
}

/// The most names that a message lists.
const LISTED: usize = 12;

/// What a file is read for. It settles doubts that the file alone cannot.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Expected<'a> {
    /// An array of any shape.
    Anything,
    /// An array of this shape.
    Field(&'a [usize]),
    /// A value for each of the regions with these codes.
    Regions(&'a [String]),
    /// The columns of a table that have these names, or these numbers from 1.
    Columns(&'a [String]),
    /// A matrix or a filter, which has no unmeasured values.
    Complete,
    /// A square matrix, of this side if that is known.
    Square(Option<usize>),
    /// An image or a stack.
    Image,
    /// Several frames of one scene.
    #[cfg_attr(not(feature = "run"), allow(dead_code))]
    Frames,
    /// One frame, in any number of channels.
    Frame,
}

impl Expected<'_> {
    /// Whether an array of this shape would serve. It is false if nothing is known of the shape.
    pub fn is_met_by(self, found: &[usize]) -> bool {
        match self {
            Self::Field(expected) => shape::agree(found, expected),
            Self::Regions(codes) => shape::squeeze(found) == [codes.len()],
            Self::Square(side) => matches!(*found, [rows, columns]
                if rows == columns && side.is_none_or(|side| side == rows)),
            _ => false,
        }
    }

    pub fn has_shape(self) -> bool {
        matches!(self, Self::Field(_) | Self::Regions(_) | Self::Square(_))
    }

    /// Whether every value must be present.
    pub fn is_complete(self) -> bool {
        matches!(self, Self::Complete | Self::Square(_))
    }

    pub fn is_image(self) -> bool {
        matches!(self, Self::Image | Self::Frames | Self::Frame)
    }
}

/// A column of a table, and the rows at which its text changes.
pub(super) struct Groups {
    pub name: String,
    pub starts: Vec<usize>,
}

/// One reading of one file.
pub(super) struct Request<'a> {
    pub expected: Expected<'a>,
    pub warnings: Vec<String>,
    /// The line of each row, once a format has picked the [columns](Expected::Columns) itself.
    pub lines: Option<Vec<usize>>,
    /// If this is set, a table adds its columns. Those that it picked have no starts.
    pub groups: Option<Vec<Groups>>,
    pub header: Header,
    /// Whether there are no bytes to decode, and the content until it is taken.
    pub is_in_memory: bool,
    pub content: Option<Decoded>,
    /// The words of `FILE:NAME:NAME` that no format has taken yet.
    names: Vec<String>,
    /// What the file had to choose from, for the message about a name that it lacks.
    offered: Vec<String>,
}

impl<'a> Request<'a> {
    pub fn new(expected: Expected<'a>, names: Vec<String>) -> Self {
        Self {
            expected,
            warnings: Vec::new(),
            lines: None,
            groups: None,
            header: Header::None,
            is_in_memory: false,
            content: None,
            names,
            offered: Vec::new(),
        }
    }

    pub fn warn(&mut self, doubt: impl Display) {
        self.warnings.push(doubt.to_string());
    }

    /// Takes the first name that `read` understands.
    pub fn take_with<V>(&mut self, mut read: impl FnMut(&str) -> Option<V>) -> Option<V> {
        let mut names = self.names.iter().enumerate();
        let (at, value) = names.find_map(|(at, name)| Some((at, read(name)?)))?;
        self.names.remove(at);
        Some(value)
    }

    /// Whether the user wrote this word.
    pub fn take(&mut self, word: &str) -> bool {
        self.take_with(|name| name.eq_ignore_ascii_case(word).then_some(()))
            .is_some()
    }

    /// True for the first of two opposite words, and false for the second.
    pub fn take_either(&mut self, yes: &str, no: &str) -> Option<bool> {
        if self.take(yes) {
            return Some(true);
        }
        self.take(no).then_some(false)
    }

    /// The value of `key=value`.
    pub fn take_value<V: std::str::FromStr>(&mut self, key: &str) -> Option<V> {
        self.take_with(|name| {
            let (found, value) = name.split_once('=')?;
            found
                .eq_ignore_ascii_case(key)
                .then_some(value)?
                .parse()
                .ok()
        })
    }

    /// The place among `parts` of the one that the user named. Letter case matters only if it must.
    pub fn take_part(&mut self, parts: &[impl AsRef<str>]) -> Option<usize> {
        self.offered = parts.iter().map(|part| part.as_ref().into()).collect();
        self.take_with(|name| position_of(name, parts.iter().map(AsRef::as_ref)))
    }

    /// Which of a file's named arrays to read: the one that the user named, the only one, or the
    /// only one whose shape fits.
    pub fn choose(&mut self, names: &[String], shapes: &[Vec<usize>], what: &str) -> Result<usize> {
        if let Some(named) = self.take_part(names) {
            return Ok(named);
        }
        let mut fitting = (0..shapes.len()).filter(|&at| self.expected.is_met_by(&shapes[at]));
        match (names.len(), fitting.next(), fitting.next()) {
            (0, ..) => Err(error!(File, "the file holds no {what}")),
            (1, ..) => Ok(0),
            (count, Some(only), None) => {
                let name = excerpt(&names[only]);
                self.warn(format_args!(
                    "{name} was read, the only one of {count} {what} whose shape fits. Add `:` \
                     and its name to the file's name to confirm that."
                ));
                Ok(only)
            }
            (count, ..) => Err(
                error!(File, "the file holds {count} {what}: {}", listed(names))
                    .advice("Choose one by writing FILE:NAME."),
            ),
        }
    }

    /// Refuses a name that nothing took, and gives the warnings.
    pub fn finish(self) -> Result<Vec<String>> {
        let Some(name) = self.names.first() else {
            return Ok(self.warnings);
        };
        let error = error!(File, "{} names nothing in this file", excerpt(name));
        Err(match self.offered.len() {
            0 => error,
            _ => error.advice(format_args!("It has {}.", listed(&self.offered))),
        })
    }
}

/// Where a name stands in a list, exactly or else in another letter case.
pub(super) fn position_of<'n>(
    name: &str,
    mut names: impl Iterator<Item = &'n str> + Clone,
) -> Option<usize> {
    let exact = names.clone().position(|known| known == name);
    let name = name.to_lowercase();
    exact.or_else(|| names.position(|known| known.to_lowercase() == name))
}

/// The first few names, quoted for a message.
pub(super) fn listed(names: &[impl AsRef<str>]) -> String {
    let first = names.iter().take(LISTED).map(|name| excerpt(name.as_ref()));
    let text = first.collect::<Vec<_>>().join(", ");
    match names.len().saturating_sub(LISTED) {
        0 => text,
        more => format!("{text} and {more} more"),
    }
}

/// The place of a column that was asked for by its name, or by its number from 1.
pub(super) fn column_of(wanted: &str, names: &[&str], width: usize) -> Result<usize> {
    if let Some(column) = position_of(wanted, names.iter().copied()) {
        let count = names.iter().filter(|&&name| name == names[column]).count();
        return match count {
            1 => Ok(column),
            _ => Err(
                error!(File, "{count} columns are named {}", excerpt(wanted))
                    .advice("Rename one, or give the column's number, counting from 1."),
            ),
        };
    }
    let number = wanted
        .parse()
        .ok()
        .filter(|number| (1..=width).contains(number));
    number.map(|number| number - 1).ok_or_else(|| {
        let error = error!(File, "there is no column {}", excerpt(wanted));
        let likeness =
            |name: &str| strsim::jaro_winkler(&name.to_lowercase(), &wanted.to_lowercase());
        let mut names = names.to_vec();
        if names.len() > LISTED {
            names.sort_by(|a, b| likeness(b).total_cmp(&likeness(a)));
        }
        match names.len() {
            0 => error.advice(format_args!(
                "Its {width} columns have no names, so give their numbers, counting from 1."
            )),
            _ => error.advice(format_args!("It has {}.", listed(&names))),
        }
    })
}
