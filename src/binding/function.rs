//! A sampler that is written in another language.

use std::fmt;

use crate::error::ensure;
use crate::linalg::vector;
use crate::{Abilities, DrawInfo, Gaussian, Guarantee, Noise, Result, Sampler, Stream, auto};

/// A sum of draws may miss by this share of their size before the harness is spared the attempt. It
/// has its own, finer test.
const ROUGHLY: f64 = 1e-2;

type Call = Box<dyn FnMut(Vec<f64>, &[f64]) -> Result<Vec<f64>> + Send>;

/// A function from standard normals, and a chain's state, to a draw.
pub struct Function {
    call: Call,
    normals: usize,
    claim: Guarantee,
    obstacle: Option<String>,
    /// Empty unless it is a chain.
    state: Vec<f64>,
    sites: usize,
    /// The sites outside a mesh, which are taken as zero.
    outside: Vec<usize>,
}

impl Function {
    /// `call` gets so many normals, and the state if the claim is that of a chain.
    pub fn new(
        normals: usize,
        claim: Guarantee,
        call: impl FnMut(Vec<f64>, &[f64]) -> Result<Vec<f64>> + Send + 'static,
    ) -> Self {
        Self {
            call: Box::new(call),
            normals,
            claim,
            obstacle: None,
            state: Vec::new(),
            sites: 0,
            outside: Vec::new(),
        }
    }

    /// Says why the exact check cannot apply, such as that it draws uniforms too.
    #[must_use]
    pub fn not_affine(self, reason: String) -> Self {
        Self {
            obstacle: Some(reason),
            ..self
        }
    }

    /// Starts a chain here, instead of at a draw from the target.
    #[must_use]
    pub fn starting_at(self, state: Vec<f64>) -> Self {
        Self { state, ..self }
    }

    /// Gives a chain its start, and tries the function on ordinary noise. One that is far from
    /// affine might overflow on the exact check's long vectors.
    pub(super) fn ready_for(
        mut self,
        target: &Gaussian<f64, 1>,
        outside: &[usize],
    ) -> Result<Self> {
        self.sites = target.sites();
        self.outside = outside.to_vec();
        if self.claim == Guarantee::Chain && self.state.is_empty() {
            self.state = auto(target)?
                .draw(&mut Stream::new(u64::MAX, 0))?
                .into_vec();
        }
        if self.obstacle.is_some() {
            return Ok(self);
        }
        let [a, b] = [1, 2].map(|draw| {
            let mut noise = vec![0.0; self.normals];
            Stream::new(u64::MAX, draw).fill_normal(&mut noise);
            noise
        });
        let middle = a.iter().zip(&b).map(|(a, b)| (a + b) / 2.0).collect();
        let (at_a, mut again) = (self.at(a.clone())?, self.at(a)?);
        let (mut at_b, mut at_middle) = (self.at(b)?, self.at(middle)?);
        for draw in [&mut again, &mut at_b, &mut at_middle] {
            vector::add_scaled(draw, -1.0, &at_a);
        }
        vector::add_scaled(&mut at_middle, -0.5, &at_b);
        let is_large =
            |gap: &[f64]| vector::dot(gap, gap) > ROUGHLY.powi(2) * vector::dot(&at_b, &at_b);
        if is_large(&again) {
            self.obstacle = Some("the sampler has randomness or a state of its own: the same noise gave another draw".into());
        } else if is_large(&at_middle) {
            self.obstacle = Some("the sampler is not an affine map of its noise".into());
        }
        Ok(self)
    }

    fn at(&mut self, noise: Vec<f64>) -> Result<Vec<f64>> {
        let mut draw = (self.call)(noise, &self.state)?;
        ensure!(
            draw.len() == self.sites,
            Shape,
            "the sampler gave {} values, but the model has {}",
            draw.len(),
            self.sites
        );
        self.outside.iter().for_each(|&site| draw[site] = 0.0);
        Ok(draw)
    }
}

impl Sampler<f64, 1> for Function {
    fn shape(&self) -> [usize; 1] {
        [self.sites]
    }

    fn guarantee(&self) -> Guarantee {
        self.claim
    }

    fn abilities(&self) -> Abilities {
        Abilities::RESTART.only_if(self.claim == Guarantee::Chain)
    }

    fn why_not_affine(&self) -> Option<&str> {
        self.obstacle.as_deref()
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<f64>, out: &mut [f64]) -> Result<DrawInfo> {
        crate::sampler::check_len(out, self.sites)?;
        let mut normals = vec![0.0; self.normals];
        noise.fill_normal(&mut normals);
        let draw = self.at(normals)?;
        out.copy_from_slice(&draw);
        if self.claim == Guarantee::Chain {
            self.state = draw;
        }
        Ok(DrawInfo::default())
    }

    fn restart(&mut self, state: &[f64]) -> Result<()> {
        ensure!(
            self.claim == Guarantee::Chain,
            Unsupported,
            "independent draws have no state"
        );
        self.state = state.to_vec();
        Ok(())
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Function")
            .field("normals", &self.normals)
            .field("claim", &self.claim)
            .finish_non_exhaustive()
    }
}
