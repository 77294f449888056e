//! What an experiment found, and its forms: page, terminal, files and JSON.

use serde_json::{Map, Value, json};

use crate::Result;
use crate::io::write_atomically;
use crate::report::{Figure, Page, Table};
use crate::run::lifecycle::Run;

#[derive(Default)]
pub struct Findings {
    /// Whether the harness contradicted something that should hold.
    pub failed: bool,
    pub method: String,
    /// A quantity, its published value, ours, and why they differ.
    comparisons: Vec<[String; 4]>,
    tables: Vec<(String, Table)>,
    /// Those that are too long for a terminal.
    long_tables: Vec<(String, Table)>,
    figures: Vec<(String, Figure)>,
    /// The main results at full precision, for programs.
    values: Map<String, Value>,
}

impl Findings {
    pub fn new(method: impl Into<String>) -> Self {
        Self {
            method: method.into(),
            ..Self::default()
        }
    }

    pub fn compare(&mut self, quantity: &str, published: &str, ours: impl ToString, reason: &str) {
        self.comparisons.push([
            quantity.into(),
            published.into(),
            ours.to_string(),
            reason.into(),
        ]);
    }

    pub fn table(&mut self, caption: impl Into<String>, table: Table) {
        self.tables.push((caption.into(), table));
    }

    pub fn long_table(&mut self, caption: impl Into<String>, table: Table) {
        self.long_tables.push((caption.into(), table));
    }

    /// One figure of several panels, in rows as wide as `columns` ordinary ones.
    pub fn figure(
        &mut self,
        caption: impl Into<String>,
        columns: usize,
        panels: impl IntoIterator<Item = Figure>,
    ) {
        self.figures
            .push((caption.into(), Figure::sheet(panels, columns)));
    }

    pub fn value(&mut self, key: &str, value: impl Into<Value>) {
        self.values.insert(key.into(), value.into());
    }

    /// The comparison with the publication comes first.
    fn numbered_tables(&self) -> impl Iterator<Item = (usize, (String, Table))> {
        let mut first = Table::new(["quantity", "published", "ours", "remark"]);
        for row in &self.comparisons {
            first.row(row);
        }
        let mut tables = vec![("What was published, and what we find.".into(), first)];
        tables.retain(|_| !self.comparisons.is_empty());
        tables.extend(self.tables.iter().chain(&self.long_tables).cloned());
        (1..).zip(tables)
    }

    pub fn save(&self, name: &str, run: &mut Run) -> Result<()> {
        for (number, (_, figure)) in (1..).zip(&self.figures) {
            write_atomically(
                run.path(&format!("{name}-figure-{number}.svg"))?,
                figure.svg().as_bytes(),
            )?;
        }
        for (number, (_, table)) in self.numbered_tables() {
            write_atomically(
                run.path(&format!("{name}-table-{number}.csv"))?,
                table.csv().as_bytes(),
            )?;
            write_atomically(
                run.path(&format!("{name}-table-{number}.tex"))?,
                table.latex().as_bytes(),
            )?;
        }
        Ok(())
    }

    pub fn add_to(&self, page: &mut Page, heading: &str) {
        page.heading(heading);
        page.paragraph(&self.method);
        for (number, (caption, table)) in self.numbered_tables() {
            page.paragraph(format!("Table {number}. {caption}"));
            page.table(&table);
        }
        for (number, (caption, figure)) in (1..).zip(&self.figures) {
            page.figures([figure.clone()]);
            page.paragraph(format!("Figure {number}. {caption}"));
        }
    }

    /// The remarks are too long for a terminal's table, so they follow it.
    pub fn text(&self, heading: &str) -> String {
        let mut table = Table::new(["", "published", "ours"]);
        let mut remarks = Vec::new();
        for [quantity, published, ours, remark] in &self.comparisons {
            let mut mark = String::new();
            if !remark.is_empty() {
                mark = format!("[{}]", remarks.len() + 1);
                remarks.push(format!("{mark} {remark}\n"));
            }
            table.row([quantity, published, ours, &mark]);
        }
        let others: String = self
            .tables
            .iter()
            .map(|(_, table)| format!("\n{}", table.text()))
            .collect();
        let first = if self.comparisons.is_empty() {
            format!("{}\n", self.method)
        } else {
            table.text()
        };
        format!("{heading}\n\n{first}{}{others}", remarks.concat())
    }

    pub fn json(&self, name: &str, seconds: f64) -> Value {
        let row = |[quantity, published, ours, remark]: &[String; 4]| {
            json!({
                "quantity": quantity,
                "published": published,
                "ours": ours,
                "remark": remark,
            })
        };
        let comparisons: Vec<Value> = self.comparisons.iter().map(row).collect();
        json!({
            "name": name,
            "failed": self.failed,
            "seconds": seconds,
            "comparisons": comparisons,
            "values": self.values,
        })
    }
}
