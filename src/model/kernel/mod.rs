//! Stationary covariances, given by a function of the lag.

mod profile;
pub(super) mod term;

use std::fmt;
use std::sync::Arc;

use nalgebra::{Matrix3, Rotation3, Vector3};

use self::profile::{Profile, Table};
use crate::Result;
use crate::error::ensure;
use crate::field::simd::vectorised;

/// A stationary covariance: a function of the lag between two sites, which does not wrap around.
///
/// Lengths are in pixels, or in the units of a [`geo`](crate::geo) model's coordinates. The named
/// kernels have variance 1, and a term's weight divides that. Below, `t` is the distance over the
/// range.
#[derive(Clone)]
pub struct Kernel(Arc<[Part]>);

/// One of the kernels of a sum.
#[derive(Clone)]
struct Part {
    variance: f64,
    /// The number of axes, and the map that makes a lag isotropic.
    stretch: Option<(usize, Matrix3<f64>)>,
    form: Form,
}

#[derive(Clone)]
enum Form {
    Own(Arc<Covariance>),
    /// With its range.
    Radial(Profile, f64),
}

type Covariance = dyn Fn(&[f64]) -> f64 + Send + Sync;

impl Kernel {
    /// A covariance of your own, as a function of the lag along each axis. It must be even and
    /// positive semidefinite.
    pub fn new(covariance: impl Fn(&[f64]) -> f64 + Send + Sync + 'static) -> Self {
        Self::of(Form::Own(Arc::new(covariance)))
    }

    fn of(form: Form) -> Self {
        Self(Arc::new([Part {
            variance: 1.0,
            stretch: None,
            form,
        }]))
    }

    /// `exp(−t)`.
    pub fn exponential(range: f64) -> Result<Self> {
        Self::matern(0.5, range)
    }

    /// `exp(−t²/2)`.
    pub fn gaussian(range: f64) -> Result<Self> {
        Self::radial(Profile::Gaussian, range)
    }

    /// `2^(1−ν)/Γ(ν) · x^ν K_ν(x)`, with `x = √(2ν) t` and a smoothness `ν` from 0.05 to 50.
    pub fn matern(smoothness: f64, range: f64) -> Result<Self> {
        ensure!(
            (0.05..=50.0).contains(&smoothness),
            Invalid,
            "a Matérn kernel's smoothness must be from 0.05 to 50, not {smoothness}"
        );
        Self::radial(Profile::Matern(smoothness, Table::default()), range)
    }

    /// `1 − 3t/2 + t³/2` up to the range, and zero beyond. It is a covariance on up to three axes.
    pub fn spherical(range: f64) -> Result<Self> {
        Self::radial(Profile::Spherical, range)
    }

    /// `1 − 7t² + 35t³/4 − 7t⁵/2 + 3t⁷/4` up to the range, and zero beyond. It is a covariance on up
    /// to three axes.
    pub fn cubic(range: f64) -> Result<Self> {
        Self::radial(Profile::Cubic, range)
    }

    /// `exp(−t^power)`, with a power above 0 and at most 2.
    pub fn powered_exponential(power: f64, range: f64) -> Result<Self> {
        ensure!(
            power > 0.0 && power <= 2.0,
            Invalid,
            "a powered exponential's power must be above 0 and at most 2, not {power}"
        );
        Self::radial(Profile::Powered(power, Table::default()), range)
    }

    /// White noise that is part of the field: 1 at a lag of zero, and 0 elsewhere.
    pub fn nugget() -> Self {
        Self::of(Form::Radial(Profile::Nugget, 1.0))
    }

    fn radial(profile: Profile, range: f64) -> Result<Self> {
        check_range(range)?;
        Ok(Self::of(Form::Radial(profile, range)))
    }

    /// The kernel with its range multiplied by one of `ranges` along each principal axis.
    ///
    /// `angles` turn those axes, in degrees. The first turns the first axis from the first coordinate
    /// towards the second. In 3-D, a second raises it towards the third coordinate, and a third rolls
    /// the second axis about it, towards the third.
    ///
    /// ```
    /// let kernel = gaussdraw::Kernel::spherical(1.0)?.anisotropic(&[900.0, 500.0], &[90.0])?;
    /// assert!(kernel.at(&[0.0, 600.0]) > 0.1 && kernel.at(&[600.0, 0.0]) == 0.0);
    /// # Ok::<(), gaussdraw::Error>(())
    /// ```
    pub fn anisotropic(&self, ranges: &[f64], angles: &[f64]) -> Result<Self> {
        let axes = ranges.len();
        ensure!(
            (1..=3).contains(&axes),
            Invalid,
            "a kernel takes one to three ranges, not {axes}"
        );
        ranges.iter().try_for_each(|&range| check_range(range))?;
        let most = axes * (axes - 1) / 2;
        ensure!(
            angles.len() <= most && angles.iter().all(|angle| angle.is_finite()),
            Invalid,
            "{axes} ranges take at most {most} finite angles, not {angles:?}"
        );
        self.check_axes(axes)?;
        let [turn, rise, roll] = padded(angles).map(f64::to_radians);
        let principal_axes = Rotation3::from_euler_angles(roll, -rise, turn);
        let shrink =
            Vector3::from_fn(|axis, _| ranges.get(axis).map_or(1.0, |range| range.recip()));
        let map = Matrix3::from_diagonal(&shrink) * principal_axes.matrix().transpose();
        let stretched = self.0.iter().map(|part| Part {
            stretch: Some((axes, part.stretch.map_or(map, |(_, own)| own * map))),
            ..part.clone()
        });
        Ok(Self(stretched.collect()))
    }

    /// The sum of kernels, each times a variance: the covariance of a sum of independent fields.
    ///
    /// Separate terms would add their precisions instead.
    ///
    /// ```
    /// use gaussdraw::Kernel;
    ///
    /// let sum = Kernel::sum([(0.6, Kernel::exponential(3.0)?), (0.4, Kernel::gaussian(9.0)?)])?;
    /// assert_eq!(sum.at(&[0.0]), 1.0);
    /// # Ok::<(), gaussdraw::Error>(())
    /// ```
    pub fn sum(parts: impl IntoIterator<Item = (f64, Self)>) -> Result<Self> {
        let parts: Vec<(f64, Self)> = parts.into_iter().collect();
        ensure!(
            !parts.is_empty(),
            Invalid,
            "a sum needs at least one kernel"
        );
        for &(variance, _) in &parts {
            ensure!(
                variance > 0.0 && variance.is_finite(),
                Invalid,
                "a kernel's variance must be positive, not {variance}"
            );
        }
        let scaled = parts
            .iter()
            .map(|(variance, kernel)| kernel.times(*variance));
        Ok(Self(scaled.flat_map(|kernel| kernel.0.to_vec()).collect()))
    }

    /// The kernel as a function of the lag in cells of these sides.
    pub(crate) fn in_cells(&self, spacing: &[f64]) -> Result<Self> {
        self.anisotropic(
            &Vec::from_iter(spacing.iter().map(|step| step.recip())),
            &[],
        )
    }

    pub(crate) fn times(&self, variance: f64) -> Self {
        let scaled = self.0.iter().map(|part| Part {
            variance: variance * part.variance,
            ..part.clone()
        });
        Self(scaled.collect())
    }

    /// The covariance at one lag.
    pub fn at(&self, lag: &[f64]) -> f64 {
        self.0.iter().map(|part| part.at(lag)).sum()
    }

    /// The variance, if the kernel suits this many axes.
    pub(crate) fn checked_variance(&self, axes: usize) -> Result<f64> {
        self.check_axes(axes)?;
        let variance = self.at(&vec![0.0; axes]);
        ensure!(
            variance > 0.0 && variance.is_finite(),
            NotPositiveDefinite,
            "the kernel's variance is {variance}"
        );
        Ok(variance)
    }

    fn check_axes(&self, axes: usize) -> Result<()> {
        for (ranges, _) in self.0.iter().filter_map(|part| part.stretch) {
            ensure!(
                ranges == axes,
                Shape,
                "the kernel has {ranges} ranges, but there are {axes} axes"
            );
        }
        Ok(())
    }

    /// Fills `out` with the covariances of one point with many, which are given axis by axis.
    pub(crate) fn fill(&self, axes: usize, from: [f64; 3], to: [&[f64]; 3], out: &mut [f64]) {
        const CHUNK: usize = 128;

        out.fill(0.0);
        let mut distances = [0.0; CHUNK];
        for (out, start) in out.chunks_mut(CHUNK).zip((0..).step_by(CHUNK)) {
            let [x, y, z] = to.map(|axis| &axis[start..][..out.len()]);
            let lags = x.iter().zip(y).zip(z);
            let lags = lags.map(|((x, y), z)| [x - from[0], y - from[1], z - from[2]]);
            for part in self.0.iter() {
                let Form::Radial(profile, _) = &part.form else {
                    for (out, lag) in out.iter_mut().zip(lags.clone()) {
                        *out += part.at(&lag[..axes]);
                    }
                    continue;
                };
                let rows: [[f64; 3]; 3] = part.metric().transpose().into();
                vectorised(
                    #[inline(always)]
                    || {
                        for (t, h) in distances.iter_mut().zip(lags.clone()) {
                            let along =
                                |row: [f64; 3]| row[0] * h[0] + row[1] * h[1] + row[2] * h[2];
                            let (a, b, c) = (along(rows[0]), along(rows[1]), along(rows[2]));
                            *t = (a * a + b * b + c * c).sqrt();
                        }
                    },
                );
                profile.add_to(out, part.variance, &distances);
            }
        }
    }

    /// The map from a lag to ranges, for the part with the most variance that is not a nugget.
    pub(crate) fn metric(&self) -> Matrix3<f64> {
        let parts = self.0.iter();
        let wide = parts.filter(|part| !matches!(part.form, Form::Radial(Profile::Nugget, _)));
        let main = wide.max_by(|a, b| a.variance.total_cmp(&b.variance));
        main.map_or(Matrix3::identity(), Part::metric)
    }

    /// Whether it stays the same when any one axis is reversed.
    pub(crate) fn is_even(&self) -> bool {
        let is_aligned = |map: Matrix3<f64>| map == Matrix3::from_diagonal(&map.diagonal());
        self.0
            .iter()
            .all(|part| matches!(part.form, Form::Radial(..)) && is_aligned(part.metric()))
    }

    /// Its smoothness, if it is one Matérn kernel.
    pub(crate) fn smoothness(&self) -> Option<f64> {
        match &self.0[..] {
            [
                Part {
                    form: Form::Radial(Profile::Matern(smoothness, _), _),
                    ..
                },
            ] => Some(*smoothness),
            _ => None,
        }
    }

    /// A lag along one axis beyond which the covariance is lost in the variance's round-off, whatever
    /// the lag along the others. It is infinite for a function of the user's.
    pub(crate) fn support(&self, axis: usize) -> f64 {
        let of_part = |part: &Part| match (&part.form, part.metric().lu().try_inverse()) {
            // Only a kernel with the same range on every axis can have more than three.
            (Form::Radial(profile, _), Some(to_lags)) => {
                profile.support() * to_lags.row(axis.min(2)).norm()
            }
            _ => f64::INFINITY,
        };
        self.0.iter().map(of_part).fold(0.0, f64::max)
    }

    /// About the lag along one axis at which the covariance has fallen to this share of the variance.
    pub(crate) fn reach(&self, axes: usize, axis: usize, share: f64) -> f64 {
        let mut lag = vec![0.0; axes];
        let least = share * self.at(&lag);
        let steps = (-800..800).map(|step| 1.1f64.powi(step));
        let mut beyond = steps.filter(|&distance| {
            lag[axis] = distance;
            self.at(&lag).abs() <= least
        });
        beyond.next().unwrap_or(f64::INFINITY)
    }
}

impl Part {
    fn at(&self, lag: &[f64]) -> f64 {
        let stretched = self
            .stretch
            .map(|(axes, map)| (axes, map * Vector3::from(padded(lag))));
        let lag = stretched
            .as_ref()
            .map_or(lag, |(axes, lag)| &lag.as_slice()[..*axes]);
        self.variance
            * match &self.form {
                Form::Own(covariance) => covariance(lag),
                Form::Radial(profile, range) => {
                    profile.at(lag.iter().map(|lag| lag * lag).sum::<f64>().sqrt() / range)
                }
            }
    }

    fn metric(&self) -> Matrix3<f64> {
        let map = self.stretch.map_or(Matrix3::identity(), |(_, map)| map);
        match self.form {
            Form::Own(_) => map,
            Form::Radial(_, range) => map / range,
        }
    }
}

fn check_range(range: f64) -> Result<()> {
    ensure!(
        range > 0.0 && range.is_finite(),
        Invalid,
        "a kernel's range must be positive, not {range}"
    );
    Ok(())
}

/// The first three values, with zeros for those that are missing.
pub(crate) fn padded(values: &[f64]) -> [f64; 3] {
    [0, 1, 2].map(|axis| values.get(axis).copied().unwrap_or(0.0))
}

impl fmt::Debug for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Kernel").finish_non_exhaustive()
    }
}
