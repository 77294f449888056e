//! Making untrusted text harmless, and measuring it.

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// The superscript forms of 0 to 9.
pub const SUPERSCRIPTS: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];

/// Replaces whatever could steer a terminal, reorder a line or make XML invalid.
pub fn printable(text: &str) -> String {
    let replace = |c: char| match c {
        '\t' | '\n' | '\r' | '\u{2028}' | '\u{2029}' => ' ',
        '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}' => '\u{fffd}',
        _ if c.is_control() => '\u{fffd}',
        _ => c,
    };
    text.chars().map(replace).collect()
}

/// The only way that text enters HTML or SVG.
pub fn escape(text: &str) -> String {
    printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

/// The only way that text enters CSV. An apostrophe keeps a spreadsheet from running it as a
/// formula.
pub fn csv(text: &str) -> String {
    let is_formula = text.starts_with(['=', '+', '-', '@', '\t', '\r'])
        && !text.parse().is_ok_and(f64::is_finite);
    let text = if is_formula {
        format!("'{text}")
    } else {
        text.to_owned()
    };
    if text.contains([',', ';', '"', '\n', '\r']) {
        format!("\"{}\"", text.replace('"', "\"\""))
    } else {
        text
    }
}

/// The letters beyond ASCII that LaTeX sets with no package.
const ACCENTED: &str =
    "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿăćčěğıłńňőœřśşšťůűźżžČŁŠŽ";

/// The only way that text enters LaTeX. It needs no package.
pub fn latex(text: &str) -> String {
    let escape = |c: char| match c {
        '#' | '$' | '%' | '&' | '_' | '{' | '}' => format!("\\{c}"),
        '\\' => "\\textbackslash{}".into(),
        '^' | '~' => format!("\\{c}{{}}"),
        '<' | '>' | '|' => format!("${c}$"),
        '×' => "$\\times$".into(),
        '≈' => "$\\approx$".into(),
        '≥' => "$\\geq$".into(),
        '∞' => "$\\infty$".into(),
        'µ' => "$\\mu$".into(),
        '±' => "$\\pm$".into(),
        '−' => "$-$".into(),
        'γ' => "$\\gamma$".into(),
        'η' => "$\\eta$".into(),
        'λ' => "$\\lambda$".into(),
        '₁' => "$_1$".into(),
        'ₙ' => "$_n$".into(),
        'ₓ' => "$_x$".into(),
        '–' => "--".into(),
        '‖' => "$\\|$".into(),
        'μ' => "$\\mu$".into(),
        '≤' => "$\\leq$".into(),
        '…' => "\\dots{}".into(),
        'ᵀ' => "$^T$".into(),
        '⁻' => "$^-$".into(),
        // After a line's end, these would be taken for its options.
        '[' | '*' => format!("{{{c}}}"),
        _ => match SUPERSCRIPTS.iter().position(|&digit| digit == c) {
            Some(digit) => format!("$^{digit}$"),
            None if c.is_ascii() || ACCENTED.contains(c) => c.into(),
            // pdfLaTeX stops at a character that its fonts lack.
            None => format!("U+{:04X} ", u32::from(c)),
        },
    };
    printable(text).chars().map(escape).collect()
}

/// Terminal columns: none for combining marks, two for East Asian scripts and emoji.
pub fn columns(text: &str) -> usize {
    text.width()
}

/// Width in pixels when set in Helvetica, erring on the wide side: the viewer picks the font.
pub fn width(text: &str, size: f64) -> f64 {
    // Helvetica's advance widths, in groups of characters that are about as wide.
    let ems = |c: char| match c {
        'i' | 'j' | 'l' => 0.25,
        ' ' | '\u{a0}' | '.' | ',' | ':' | ';' | '/' | '[' | ']' | 'f' | 't' | 'I' => 0.29,
        '(' | ')' | '-' | 'r' => 0.35,
        'm' | 'w' | 'M' | '%' => 0.89,
        'W' | '@' | '…' | '—' | '\u{fffd}' => 1.03,
        'A'..='Z' | '&' => 0.78,
        '⁰' | '¹' | '²' | '³' | '⁴'..='⁹' | '⁻' => 0.44,
        '!'..='~' | '−' | '×' => 0.58,
        _ => match c.width() {
            Some(0) => 0.0,
            Some(1) | None => 0.8,
            Some(_) => 1.25,
        },
    };
    size * text.chars().map(ems).sum::<f64>()
}

/// Breaks text into at most `max_lines` lines of `room` pixels.
///
/// Text that is too long keeps its end, which is what tells one file name from another.
pub fn wrap(text: &str, size: f64, room: f64, max_lines: usize) -> Vec<String> {
    let text = printable(text);
    let fits = |line: &str| width(line, size) <= room;
    let mut rest = text.trim();
    let mut lines = Vec::new();
    while !fits(rest) && lines.len() + 1 < max_lines {
        let cuts = rest.char_indices().map(|(at, _)| at);
        let longest = cuts.take_while(|&at| fits(&rest[..at])).last().unwrap_or(0);
        let word_end = rest[..longest].rfind([' ', '/']).filter(|&at| at > 0);
        let (line, tail) = rest.split_at(word_end.map_or(longest, |at| at + 1));
        lines.push(line.trim_end().to_owned());
        rest = tail.trim_start();
    }
    if !fits(rest) {
        let endings = rest.char_indices().rev();
        let endings = endings.map(|(at, _)| format!("…{}", &rest[at..]));
        lines.extend(endings.take_while(|ending| fits(ending)).last());
    } else if !rest.is_empty() {
        lines.push(rest.to_owned());
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markup_and_controls_become_text() {
        assert_eq!(escape("<a b='&lt;\">"), "&lt;a b=&#39;&amp;lt;&quot;&gt;");
        assert_eq!(escape("a\0\n\u{202e}\u{ffff}é"), "a� ��é");
    }

    #[test]
    fn wrapping_breaks_at_words_and_keeps_the_end() {
        assert_eq!(wrap("posterior mean", 10.0, 50.0, 2), ["posterior", "mean"]);
        let lines = wrap(&format!("{}.npy", "é漢".repeat(99)), 10.0, 80.0, 2);
        assert_eq!(lines.len(), 2);
        assert!(lines.iter().all(|line| width(line, 10.0) <= 80.0));
        assert!(lines[1].starts_with('…') && lines[1].ends_with(".npy"));
    }
}
