//! The orientation tag, which TIFF, JPEG and PNG share.

use super::tiff::directory::{Directory, ORIENTATION};
use crate::io::request::Request;

/// How the stored pixels are turned and mirrored, so that they stand as a viewer shows them.
#[derive(Clone, Copy)]
pub(super) struct Orientation(u64);

impl Orientation {
    /// From the tag's value, which is 1 to 8. `:stored` leaves the pixels as they are.
    pub fn new(tag: Option<u64>, request: &mut Request) -> Self {
        let Some(tag @ 2..=8) = tag else {
            return Self(1);
        };
        let is_wanted = request.take_either("upright", "stored");
        // A photograph is expected upright, but data on a grid may be expected as numpy has them.
        if is_wanted.is_none() && !request.expected.is_image() {
            request.warn(
                "it was turned as its orientation tag says, which numpy's readers do not do. Add \
                 `:upright` to the file's name to confirm that, or `:stored` to leave it.",
            );
        }
        Self(if is_wanted == Some(false) { 1 } else { tag })
    }

    /// From a block of EXIF data, which has the form of a TIFF file.
    pub fn from_exif(exif: Option<&[u8]>, request: &mut Request) -> Self {
        let first = exif.and_then(|exif| Directory::first(exif).ok());
        Self::new(first.and_then(|first| first.integer(ORIENTATION)), request)
    }

    pub fn is_upright(self) -> bool {
        self.0 == 1
    }

    /// The rows and columns once upright.
    pub fn sides(self, [rows, columns]: [usize; 2]) -> [usize; 2] {
        if self.0 >= 5 {
            [columns, rows]
        } else {
            [rows, columns]
        }
    }

    /// Where an upright pixel is stored, among these rows and columns.
    pub fn source(self, [rows, columns]: [usize; 2], at: [usize; 2]) -> [usize; 2] {
        let [row, column] = self.sides(at);
        [
            if matches!(self.0, 3 | 4 | 6 | 7) {
                rows - 1 - row
            } else {
                row
            },
            if matches!(self.0, 2 | 3 | 7 | 8) {
                columns - 1 - column
            } else {
                column
            },
        ]
    }
}
