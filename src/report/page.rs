//! The HTML page: one file, with no scripts and nothing to fetch.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::text::escape;
use super::{Figure, Picture, Table};

const STYLE: &str = include_str!("page.css");

/// A report, written from top to bottom.
#[derive(Clone, Debug)]
pub struct Page {
    title: String,
    body: String,
}

impl Page {
    /// A page that holds only its title.
    pub fn new(title: impl Into<String>) -> Self {
        Self {
            title: title.into(),
            body: String::new(),
        }
    }

    /// Starts a section.
    pub fn heading(&mut self, text: impl AsRef<str>) {
        self.body += &format!("<h2>{}</h2>\n", escape(text.as_ref()));
    }

    /// Adds running text.
    pub fn paragraph(&mut self, text: impl AsRef<str>) {
        self.body += &format!("<p>{}</p>\n", escape(text.as_ref()));
    }

    /// Adds text that the reader must not miss.
    pub fn warning(&mut self, text: impl AsRef<str>) {
        let text = escape(text.as_ref());
        self.body += &format!("<p class=\"warning\"><b>Warning:</b> {text}</p>\n");
    }

    /// Puts those warnings at the top that the page does not show yet.
    #[cfg(feature = "run")]
    pub(crate) fn lead_with(&mut self, warnings: &[String]) {
        let rest = std::mem::take(&mut self.body);
        for warning in warnings {
            if !rest.contains(&escape(warning).to_string()) {
                self.warning(warning);
            }
        }
        self.body += &rest;
    }

    /// Adds a list of keys and values.
    pub fn facts(&mut self, facts: &[(&str, String)]) {
        self.body += "<dl>\n";
        for (key, value) in facts {
            self.body += &format!("<dt>{}</dt><dd>{}</dd>\n", escape(key), escape(value));
        }
        self.body += "</dl>\n";
    }

    /// Adds a table.
    pub fn table(&mut self, table: &Table) {
        self.body += &format!("<div class=\"table\">{}</div>\n", table.html());
    }

    /// Adds a row of figures, which wraps after four, or two wide ones.
    pub fn figures(&mut self, figures: impl IntoIterator<Item = Figure>) {
        self.body += "<div class=\"figures\">\n";
        for figure in figures {
            self.body += figure.svg();
        }
        self.body += "</div>\n";
    }

    /// Adds a row of captioned pictures, all at the scale that suits the largest.
    pub fn pictures(
        &mut self,
        pictures: impl Iterator<Item = (String, Picture)>,
    ) -> crate::Result<()> {
        let pictures: Vec<_> = pictures.collect();
        let zoom = 290.0
            / pictures
                .iter()
                .map(|(_, picture)| picture.shape[0].max(picture.shape[1]))
                .max()
                .unwrap_or(1) as f64;
        self.body += "<div class=\"figures\">\n";
        for (caption, picture) in pictures {
            let data = BASE64_STANDARD.encode(picture.png(false)?);
            let caption = escape(&caption);
            let width = picture.shape[1] as f64 * if zoom > 1.0 { zoom.floor() } else { zoom };
            self.body += &format!(
                r#"<figure><figcaption>{caption}</figcaption><img alt="{caption}" width="{width:.0}" src="data:image/png;base64,{data}"></figure>"#
            );
        }
        self.body += "</div>\n";
        Ok(())
    }

    /// The whole document.
    pub fn html(&self) -> String {
        let title = escape(&self.title);
        let body = &self.body;
        format!(
            r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
{STYLE}</style>
</head>
<body>
<h1>{title}</h1>
{body}</body>
</html>
"#
        )
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Heatmap, Plot};
    use super::*;

    #[test]
    fn text_stays_text_everywhere_and_nothing_has_an_id() {
        let text = "<x>";
        let mut table = Table::new([text]);
        table.row([text]);
        let mut page = Page::new(text);
        page.heading(text);
        page.paragraph(text);
        page.warning(text);
        page.facts(&[(text, text.into())]);
        page.table(&table);
        let plot = Plot::new(text, text, text).line(text, &[0.0, 1.0], &[0.0, 1.0]);
        page.figures([plot.figure(), Heatmap::new(text, 1, 1, &[0.0]).figure()]);
        let html = page.html();
        assert!(!html.contains(text) && !html.contains(" id="));
        assert_eq!(html.matches("&lt;x&gt;").count(), 16);
    }
}
