//! The categories of an exemplar, and how the results keep them.

use serde_json::{Value, json};

use crate::Field;
use crate::report::{Table, number};
use crate::texture::Connectivity;

/// Bodies are counted for so many sites, so that fields of any size compare.
const SITES: f64 = 1e4;

/// Each category's value in each channel, in rising order.
pub struct Categories(Vec<Vec<f64>>);

impl Categories {
    pub fn new(codes: Vec<Vec<f64>>) -> Self {
        Self(codes)
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// `2`, or a colour's `0, 128, 255`.
    pub fn name(&self, category: usize) -> String {
        self.0[category]
            .iter()
            .map(f64::to_string)
            .collect::<Vec<_>>()
            .join(", ")
    }

    /// The codes, if each is a single number.
    pub fn codes(&self) -> Option<Vec<f64>> {
        (self.0[0].len() == 1).then(|| self.0.concat())
    }

    /// The category of each site.
    pub fn of(&self, channels: &[Field<f64, 3>]) -> Vec<Option<usize>> {
        let has = |site: usize, code: &[f64]| {
            channels
                .iter()
                .zip(code)
                .all(|(channel, &value)| channel.as_slice()[site] == value)
        };
        let sites = 0..channels[0].as_slice().len();
        sites
            .map(|site| self.0.iter().position(|code| has(site, code)))
            .collect()
    }

    /// Proportions and connectivity, as means over the fields of each named group.
    pub fn statistics(&self, groups: &[(&str, Vec<&[Field<f64, 3>]>)]) -> (Table, Value) {
        let headers = [
            "category",
            "",
            "proportion",
            "connectivity",
            "bodies in 10,000 sites",
        ];
        let mut table = Table::new(headers).align_right(2..5);
        let mut records = Vec::new();
        for category in 0..self.count() {
            let mut record = json!({ "code": self.codes().map_or(json!(self.0[category]), |codes| json!(codes[category])) });
            for (name, fields) in groups {
                let mut means = [0.0; 3];
                for channels in fields {
                    let sites = self.of(channels);
                    let found = Connectivity::of(&channels[0].shape(), &sites, category);
                    let values = [
                        found.proportion,
                        found.gamma,
                        SITES * found.bodies as f64 / sites.len() as f64,
                    ];
                    for (mean, value) in means.iter_mut().zip(values) {
                        *mean += value / fields.len() as f64;
                    }
                }
                let [proportion, gamma, bodies] = means;
                table.row([
                    self.name(category),
                    name.to_string(),
                    format!("{proportion:.3}"),
                    format!("{gamma:.3}"),
                    number(bodies),
                ]);
                record[*name] =
                    json!({ "proportion": proportion, "connectivity": gamma, "bodies": bodies });
            }
            records.push(record);
        }
        (table, records.into())
    }
}
