//! Ten wrong samplers for a precision. Each draws plausible pictures.

use std::collections::HashMap;
use std::f64::consts::PI;

use gaussdraw::nalgebra::{DMatrix, DVectorView, DVectorViewMut};
use gaussdraw::nalgebra_sparse::CsrMatrix;
use gaussdraw::verify::Finding;
use gaussdraw::{Cholesky, DrawInfo, Gaussian, Guarantee, Noise, Result, Sampler, Spec, Stream};

use super::subjects::Subject;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    FrozenPatch,
    Tiles,
    Transposed,
    TopFrequencies,
    ZeroBoundary,
    Lanczos,
    ScaledEdge,
    ScaledSite,
    TruncatedPo,
    BiasedPatch,
}

pub const FAULTS: [(Fault, &str); 10] = [
    (Fault::FrozenPatch, "A patch of side 6 stuck at its mean"),
    (Fault::Tiles, "Independent tiles, four to a side"),
    (Fault::Transposed, "The grid transposed"),
    (
        Fault::TopFrequencies,
        "The top row of frequencies at half its variance",
    ),
    (Fault::ZeroBoundary, "A zero boundary on one side"),
    (Fault::Lanczos, "Lanczos, 8 steps"),
    (Fault::ScaledEdge, "One edge scaled by 0.8"),
    (Fault::ScaledSite, "One site scaled by 3"),
    (Fault::TruncatedPo, "PO, 15 plain steps"),
    (Fault::BiasedPatch, "A patch of side 4 biased by 0.5 sd"),
];

/// Changes a residual `x − μ`.
type Bend = Box<dyn Fn(&mut [f64]) + Send>;

impl Fault {
    /// The sites that a local fault touches.
    pub fn sites(self, subject: &Subject) -> Vec<usize> {
        match self {
            Self::FrozenPatch => subject.patch(6),
            Self::BiasedPatch => subject.patch(4),
            Self::ScaledSite => subject.patch(1),
            Self::ZeroBoundary | Self::ScaledEdge => subject.sites_where(|place| place[0] == 0),
            _ => Vec::new(),
        }
    }

    pub fn sampler(self, subject: &Subject) -> Result<Box<dyn Sampler<f64, 1>>> {
        let target = &subject.target;
        let sites = self.sites(subject);
        let mut precision = target.precision_matrix()?;
        let mut exact = Cholesky::new(target)?;
        let bend: Bend = match self {
            Self::Lanczos => return "lanczos:steps=8".parse::<Spec>()?.build(target),
            Self::TruncatedPo => {
                let spec: Spec = "po:steps=15:preconditioner=none".parse()?;
                return spec.build(target);
            }
            Self::FrozenPatch => scale(sites, 0.0),
            Self::ScaledEdge => scale(sites, 0.8),
            Self::ScaledSite => scale(sites, 3.0),
            Self::Transposed => transpose(subject, &precision),
            Self::TopFrequencies if target.grid_shape().len() == 1 => {
                damp_stiffest_directions(&precision, subject.side)
            }
            Self::TopFrequencies => damp_top_frequencies(subject),
            Self::BiasedPatch => {
                let variances = exact.variances()?.into_vec();
                Box::new(move |e| {
                    for &site in &sites {
                        e[site] += 0.5 * variances[site].sqrt();
                    }
                })
            }
            Self::Tiles => {
                let tile =
                    |site: usize| subject.places[site].iter().map(|at| 4 * at / subject.side);
                precision = precision.filter(|row, column, _| tile(row).eq(tile(column)));
                Box::new(|_| ())
            }
            Self::ZeroBoundary => {
                for (row, column, value) in precision.triplet_iter_mut() {
                    if row == column && sites.contains(&row) {
                        *value += 1.05;
                    }
                }
                Box::new(|_| ())
            }
        };
        let centred = Gaussian::from_precision(vec![0.0; target.sites()], &precision)?;
        Ok(Box::new(Bent {
            residuals: Cholesky::new(&centred)?,
            bend,
            mean: exact.mean()?.into_vec(),
        }))
    }

    /// How many steps the furthest site of a finding is from the fault, if both have a place.
    pub fn miss(self, subject: &Subject, finding: &Finding) -> Option<usize> {
        let found = match &finding.region {
            _ if !finding.sites.is_empty() => finding.sites.clone(),
            Some(region) if region.len() == 1 => region[0].clone().collect(),
            Some(region) => subject
                .sites_where(|place| place.iter().zip(region).all(|(at, span)| span.contains(at))),
            None => return None,
        };
        let distance = |a: usize, b: usize| {
            let pairs = subject.places[a].iter().zip(&subject.places[b]);
            // Some of the subjects wrap around.
            let steps = pairs.map(|(a, b)| a.abs_diff(*b).min(subject.side - a.abs_diff(*b)));
            steps.max()
        };
        let faulty = self.sites(subject);
        let nearest = |&site: &usize| faulty.iter().filter_map(|&at| distance(site, at)).min();
        found.iter().map(nearest).max()?
    }
}

fn scale(sites: Vec<usize>, factor: f64) -> Bend {
    Box::new(move |e| {
        for &site in &sites {
            e[site] *= factor;
        }
    })
}

/// A target that is its own transpose is shifted by one column instead.
fn transpose(subject: &Subject, precision: &CsrMatrix<f64>) -> Bend {
    let numbers: HashMap<&Vec<usize>, usize> = subject.places.iter().zip(0..).collect();
    let sources_by = |change: &dyn Fn(&mut Vec<usize>)| {
        let source = |mut place| {
            change(&mut place);
            numbers[&place]
        };
        subject
            .places
            .iter()
            .cloned()
            .map(source)
            .collect::<Vec<_>>()
    };
    let mut sources = sources_by(&|place| place.swap(0, 1));
    let is_symmetric = precision.triplet_iter().all(|(row, column, &value)| {
        precision
            .index_entry(sources[row], sources[column])
            .into_value()
            == value
    });
    if is_symmetric {
        sources = sources_by(&|place| place[1] = (place[1] + 1) % subject.side);
    }
    Box::new(move |e| {
        let moved: Vec<f64> = sources.iter().map(|&source| e[source]).collect();
        e.copy_from_slice(&moved);
    })
}

/// Halves the variance of the fastest cosine along each line of the first axis.
fn damp_top_frequencies(subject: &Subject) -> Bend {
    let side = subject.side as f64;
    let mut lines: HashMap<Vec<usize>, Vec<(usize, f64)>> = HashMap::new();
    for (site, place) in subject.places.iter().enumerate() {
        let cosine = (PI * (side - 1.0) * (place[0] as f64 + 0.5) / side).cos();
        let line = lines.entry(place[1..].to_vec()).or_default();
        line.push((site, cosine * (2.0 / side).sqrt()));
    }
    Box::new(move |e| {
        for line in lines.values() {
            let amplitude: f64 = line.iter().map(|&(site, cosine)| cosine * e[site]).sum();
            for &(site, cosine) in line {
                e[site] -= (1.0 - 0.5f64.sqrt()) * amplitude * cosine;
            }
        }
    })
}

/// The frequencies of a mesh are the eigenvectors of its precision. Subspace iteration finds the top
/// ones, roughly, and their variance is halved.
fn damp_stiffest_directions(precision: &CsrMatrix<f64>, count: usize) -> Bend {
    let mut basis = DMatrix::zeros(precision.nrows(), count);
    Stream::new(0, 0).fill_normal(basis.as_mut_slice());
    for _ in 0..4 {
        for _ in 0..20 {
            basis = precision * basis;
        }
        basis = basis.qr().q();
    }
    Box::new(move |e| {
        let amplitudes = basis.tr_mul(&DVectorView::from(&*e));
        DVectorViewMut::from(e).gemv(0.5f64.sqrt() - 1.0, &basis, &amplitudes, 1.0);
    })
}

struct Bent {
    residuals: Cholesky<f64, 1>,
    bend: Bend,
    mean: Vec<f64>,
}

impl Bent {
    fn finish(&self, draws: &mut [f64]) {
        for draw in draws.chunks_exact_mut(self.mean.len()) {
            (self.bend)(draw);
            for (value, mean) in draw.iter_mut().zip(&self.mean) {
                *value += mean;
            }
        }
    }
}

impl Sampler<f64, 1> for Bent {
    fn shape(&self) -> [usize; 1] {
        [self.mean.len()]
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Exact
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<f64>, out: &mut [f64]) -> Result<DrawInfo> {
        let info = self.residuals.draw_into(noise, out)?;
        self.finish(out);
        Ok(info)
    }

    fn draw_range(&mut self, seed: u64, first: u64, out: &mut [f64]) -> Result<DrawInfo> {
        let info = self.residuals.draw_range(seed, first, out)?;
        self.finish(out);
        Ok(info)
    }
}
