//! Bytes to text, and text to numbers, for all the text formats.

use std::borrow::Cow;

use crate::Result;
use crate::error::error;

/// Decodes a file of numbers. These are ASCII in every code page, so a byte that is not UTF-8 can
/// only be in a label or in a cell that will be refused. It becomes U+FFFD.
pub(super) fn decode_loosely(bytes: &[u8]) -> Cow<'_, str> {
    let text = match bytes {
        [0xEF, 0xBB, 0xBF, rest @ ..] => utf8(rest),
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        // With no mark, UTF-16 shows in the zero byte beside each ASCII character.
        [1..=127, 0, 1..=127, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=127, 0, 1..=127, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    };
    if text.contains('\r') {
        unify_line_ends(&text).into()
    } else {
        text
    }
}

/// Refuses text whose decoded copies would not fit. Plain ASCII with LF needs none.
pub(super) fn require_room(bytes: &[u8]) -> Result<()> {
    if bytes.is_ascii() && !bytes.contains(&b'\r') {
        return Ok(());
    }
    crate::memory::require(3.0 * bytes.len() as f64, "the text")
}

/// Decodes a file in which every character may matter, such as one that names other files.
pub(super) fn decode_exactly(bytes: &[u8]) -> Result<Cow<'_, str>> {
    let text = decode_loosely(bytes);
    for (number, line) in numbered_lines(&text) {
        if line.contains([char::REPLACEMENT_CHARACTER, '\0']) {
            return Err(
                error!(File, "line {number}: the text is neither UTF-8 nor UTF-16")
                    .advice("Save the file as UTF-8."),
            );
        }
    }
    Ok(text)
}

fn utf8(bytes: &[u8]) -> Cow<'_, str> {
    // The strict check is several times faster than the lossy one, and nearly always passes.
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Cow<'static, str> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let units: Vec<u16> = pairs.iter().copied().map(unit).collect();
    let mut text = String::from_utf16_lossy(&units);
    if !odd_byte.is_empty() {
        text.push(char::REPLACEMENT_CHARACTER);
    }
    text.into()
}

/// Turns CR, CRLF and the CRCRLF of Python's `csv` module on Windows into LF.
fn unify_line_ends(text: &str) -> String {
    let mut unified = String::with_capacity(text.len());
    let mut rest = text;
    while let Some((line, after)) = rest.split_once('\r') {
        unified.push_str(line);
        unified.push('\n');
        rest = after
            .strip_prefix('\n')
            .or_else(|| after.strip_prefix("\r\n"))
            .unwrap_or(after);
    }
    unified + rest
}

/// The lines, numbered from 1 as an editor shows them.
pub(super) fn numbered_lines(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    (1..).zip(text.split_terminator('\n'))
}

/// Parses a number, with Fortran's exponents and the typographic minus sign allowed.
pub(super) fn parse_number(word: &str) -> Option<f64> {
    word.parse().ok().or_else(|| {
        let mut word = word
            .replace(['D', 'd', 'Q', 'q'], "e")
            .replace('\u{2212}', "-");
        // Fortran drops the letter to make room for a third digit: 1.5-120.
        if let [.., b'0'..=b'9', b'+' | b'-', _, _, _] = word.as_bytes()
            && word.contains('.')
        {
            word.insert(word.len() - 4, 'e');
        }
        word.parse().ok()
    })
}

/// Quotes a piece of a file for a message, cut short and with control characters made harmless.
pub(super) fn excerpt(text: &str) -> String {
    const MAX_CHARACTERS: usize = 40;

    let mut characters = text
        .trim()
        .chars()
        .map(|c| if c.is_control() { ' ' } else { c });
    let start: String = characters.by_ref().take(MAX_CHARACTERS).collect();
    let ellipsis = if characters.next().is_some() {
        "…"
    } else {
        ""
    };
    format!("`{start}{ellipsis}`")
}

/// Whether the codes read 0, 1, 2… or 1, 2, 3…
pub(super) fn is_numbering(codes: &[String]) -> bool {
    (0..=1).any(|first| {
        codes
            .iter()
            .zip(first..)
            .all(|(code, at)| code.parse::<usize>() == Ok(at))
    })
}
