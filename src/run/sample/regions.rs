//! The results on a graph, by the codes of its regions.

use std::fmt::Write;

use crate::report::posterior::Moment;
use crate::report::text::csv;
use crate::report::{Page, Table, number};

/// A page lists this many regions.
const SHOWN: usize = 200;

/// The codes, with the mean and the standard deviation as far as they are known.
pub struct Regions<'a> {
    pub codes: &'a [String],
    pub moments: [Option<&'a Moment>; 2],
}

impl Regions<'_> {
    fn cells(&self, site: usize, text: fn(f64) -> String) -> [String; 2] {
        self.moments
            .map(|moment| moment.map_or(String::new(), |moment| text(moment.values[site])))
    }

    pub fn csv(&self) -> String {
        let mut text = String::from("region,mean,sd\n");
        for (site, code) in self.codes.iter().enumerate() {
            let [mean, sd] = self.cells(site, |value| format!("{value:?}"));
            // Writing to a string cannot fail.
            let _ = writeln!(text, "{},{mean},{sd}", csv(code));
        }
        text
    }

    pub fn add_to(&self, page: &mut Page) {
        let mut table = Table::new(["region", "mean", "sd"]).align_right(1..3);
        for (site, code) in self.codes.iter().enumerate().take(SHOWN) {
            let [mean, sd] = self.cells(site, number);
            table.row([code.clone(), mean, sd]);
        }
        page.heading("Regions");
        page.paragraph(format!(
            "regions.csv lists all {} regions, in the order of the arrays.",
            self.codes.len()
        ));
        page.table(&table);
    }
}
