//! What `texture` is asked to make.

use std::path::PathBuf;

use crate::Result;
use crate::error::{ensure, error};
use crate::texture::{Method, Resampler};

/// What [`texture`](fn@crate::run::texture) makes. [`Resampler`] gives the defaults of the methods.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TextureOptions {
    /// A file with an image, a series or a volume; or `grass` or `gravel`.
    pub exemplar: PathBuf,
    /// Each of these makes one result. The default is Efros and Leung's alone.
    pub methods: Vec<Method>,
    /// The result's size, with one number for each axis. The default is twice the exemplar's.
    pub size: Vec<usize>,
    /// The side of the square of neighbours.
    pub window: Option<usize>,
    /// The kernel's standard deviation, for values from 0 to 1.
    pub bandwidth: Option<f64>,
    /// A file. Only the pixels of the exemplar where it is not zero are filled.
    pub mask: Option<PathBuf>,
    /// A table of hard data: a column for each axis, counting sites from 0, and then the value.
    pub data: Option<PathBuf>,
    /// The results that each method makes. The default is 1.
    pub draws: usize,
    /// Make opposite edges match.
    pub tile: bool,
    /// Take each conditional mode instead of a draw.
    pub icm: bool,
    /// The levels, each twice as coarse as the next.
    pub levels: Option<usize>,
    /// The sweeps of Gibbs sampling.
    pub sweeps: Option<usize>,
    /// The side of the patches that Gibbs sampling starts from.
    pub block: Option<usize>,
    /// Take each distinct value for a category, with no order among them.
    pub categorical: bool,
}

impl TextureOptions {
    /// Grows a field of twice the exemplar's sides by Efros and Leung's method.
    pub fn new(exemplar: impl Into<PathBuf>) -> Self {
        Self {
            exemplar: exemplar.into(),
            methods: vec![Method::EfrosLeung],
            size: Vec::new(),
            window: None,
            bandwidth: None,
            mask: None,
            data: None,
            draws: 1,
            tile: false,
            icm: false,
            levels: None,
            sweeps: None,
            block: None,
            categorical: false,
        }
    }

    /// Refuses an option that none of the methods would use.
    pub(super) fn check(&self) -> Result<()> {
        use Method::{BickelLevina, Gibbs, PagetLongstaff};
        ensure!(self.draws > 0, Invalid, "--draws must be at least 1");
        ensure!(
            !self.methods.is_empty(),
            Invalid,
            "there is no method to resample by"
        );
        ensure!(
            self.size.is_empty() || self.mask.is_none(),
            Invalid,
            "--size does not go with --mask, which keeps the exemplar's size"
        );
        let has_kernel = self.bandwidth.is_some_and(|bandwidth| bandwidth > 0.0);
        let options: [(&str, bool, &[Method]); 4] = [
            ("block", self.block.is_some(), &[Gibbs, PagetLongstaff]),
            ("icm", self.icm, &[PagetLongstaff]),
            ("sweeps", self.sweeps.is_some(), &[Gibbs, PagetLongstaff]),
            (
                "bandwidth",
                has_kernel,
                &[BickelLevina, Gibbs, PagetLongstaff],
            ),
        ];
        for (option, is_given, users) in options {
            if is_given && !users.iter().any(|user| self.methods.contains(user)) {
                let names: Vec<&str> = users.iter().map(|user| user.name()).collect();
                return Err(error!(
                    Invalid,
                    "--{option} goes with {} only",
                    names.join(", ")
                ));
            }
        }
        Ok(())
    }

    pub(super) fn resampler(&self, method: Method) -> Resampler {
        let mut resampler = Resampler::new(method).tile(self.tile).icm(self.icm);
        if let Some(window) = self.window {
            resampler = resampler.window(window);
        }
        if let Some(bandwidth) = self.bandwidth {
            resampler = resampler.bandwidth(bandwidth);
        }
        if let Some(levels) = self.levels {
            resampler = resampler.levels(levels);
        }
        if let Some(block) = self.block {
            resampler = resampler.block(block);
        }
        if let Some(sweeps) = self.sweeps {
            resampler = resampler.sweeps(sweeps);
        }
        resampler
    }

    /// The result's shape. `size` gives the exemplar's axes that are longer than 1, all its axes,
    /// or one number for every long axis.
    pub(super) fn shape(&self, exemplar: [usize; 3]) -> Result<[usize; 3]> {
        let long: Vec<usize> = exemplar.into_iter().filter(|&side| side > 1).collect();
        let mut sides = match self.size.len() {
            0 => long.iter().map(|side| 2 * side).collect(),
            1 => self.size.repeat(long.len()),
            given if given == long.len() => self.size.clone(),
            _ => self
                .size
                .iter()
                .copied()
                .filter(|&side| side != 1)
                .collect(),
        };
        ensure!(
            sides.len() == long.len(),
            Invalid,
            "--size has {} numbers, but the exemplar extends along {} axes",
            self.size.len(),
            long.len()
        );
        Ok(exemplar.map(|side| if side > 1 { sides.remove(0) } else { 1 }))
    }
}
