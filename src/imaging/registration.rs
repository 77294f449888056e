//! How frames lie against the first, from the frames alone.
//!
//! The peak of a cross-correlation gives each shift to a pixel, and
//! [Gauss–Newton steps](super::lucas_kanade) refine it. A rotation, or a gain and an offset, are
//! used only if they explain some frame clearly better.

use rayon::prelude::*;

use super::alignment::Alignment;
use super::defects::without_outliers;
use super::frames::{check_factor, check_frames, tapered};
use super::lucas_kanade::{Freedom, refined, residuals, smoothed, with_response};
use crate::error::{ensure, error};
use crate::linalg::fft::{Fft, complex};
use crate::linalg::vector::{known_mean, quantile};
use crate::{Error, Field, Result, Scratch};

/// The margins of smoothing and interpolation would leave too little of a smaller frame.
const MIN_SIDE: usize = 16;

/// A rotation moves the edges of a large frame by many pixels. So frames are halved while they are
/// at least this long, and the coarse alignment is a start for the fine one.
const HALVED_FROM: usize = 64;

/// A smoothed residual of this many standard deviations belongs to a defect.
const OUTLYING: f64 = 5.0;

/// The smoothing ties about `4π` pixels together.
const TIED_PIXELS: f64 = 4.0 * std::f64::consts::PI;

/// More freedom must lower χ² by this much, which chance does for one frame in 250,000.
const MIN_CHI_SQUARE: f64 = 25.0;

/// It must also lower the misfit by this share, since interpolation errs a little on any frame.
const MIN_IMPROVEMENT: f64 = 0.15;

/// Given shifts may be this many frame pixels from the estimates.
const MAX_DISAGREEMENT: f64 = 0.15;

const ALL: Freedom = Freedom {
    angle: true,
    response: true,
};

/// Each frame's shift `[r, c]` from the first, in scene pixels, for shifts of up to a quarter of a
/// frame.
///
/// NaN pixels and outliers are left out. The frames must be at least 16 pixels on a side, and have
/// detail along both axes.
pub fn estimate_shifts(frames: &[Field<f64, 2>], factor: f64) -> Result<Vec<[f64; 2]>> {
    let alignments = Registration::new(frames, factor)?.alignments;
    Ok(alignments.iter().map(|frame| frame.shift).collect())
}

/// The same by least squares over all pixels, with nothing but a shift.
pub(super) fn plain_shifts(frames: &[Field<f64, 2>], factor: f64) -> Result<Vec<[f64; 2]>> {
    check(frames, factor)?;
    let mut shifts = vec![[0.0; 2]];
    for (index, frame) in frames.iter().enumerate().skip(1) {
        let start = correlation_peak(&frames[0], frame);
        let found = refined(
            &smoothed(&frames[0])?,
            &smoothed(frame)?,
            start,
            Freedom::default(),
        );
        shifts.push(found.ok_or_else(|| unaligned(index))?.scaled(factor).shift);
    }
    Ok(shifts)
}

fn check(frames: &[Field<f64, 2>], factor: f64) -> Result<()> {
    let shape = check_frames(frames)?;
    check_factor(factor)?;
    ensure!(
        frames.len() == 1 || shape[0].min(shape[1]) >= MIN_SIDE,
        Shape,
        "frames of under {MIN_SIDE} pixels on a side are too small to align; give the shifts"
    );
    Ok(())
}

fn unaligned(index: usize) -> Error {
    error!(
        NotConverged,
        "frame {} cannot be aligned with the first: they share too little detail",
        index + 1
    )
    .advice("Give the shifts.")
}

/// The alignments of a stack, and the smoothed frames from which they were found.
pub(super) struct Registration {
    pub alignments: Vec<Alignment>,
    free: Freedom,
    factor: f64,
    first: Field<f64, 2>,
    pairs: Vec<Pair>,
}

impl Registration {
    pub(super) fn new(frames: &[Field<f64, 2>], factor: f64) -> Result<Self> {
        check(frames, factor)?;
        let cleaned = without_outliers(&frames[0]);
        let first = match frames.len() {
            1 => cleaned.clone(),
            _ => smoothed(&cleaned)?,
        };
        let pair = |index: usize| {
            Pair::new(&cleaned, &first, &without_outliers(&frames[index]))?
                .ok_or_else(|| unaligned(index))
        };
        let pairs: Vec<_> = (1..frames.len()).into_par_iter().map(pair).collect();
        let pairs = pairs.into_iter().collect::<Result<Vec<_>>>()?;
        let needs = |free: Freedom| {
            pairs
                .par_iter()
                .any(|pair| pair.needs_more_than(&first, free))
        };
        let free = Freedom {
            angle: needs(Freedom {
                angle: false,
                ..ALL
            }),
            response: needs(Freedom {
                response: false,
                ..ALL
            }),
        };
        let mut alignments = vec![Alignment::shifted([0.0; 2])];
        for pair in &pairs {
            let found = refined(&first, &pair.frame, pair.best, free);
            alignments.push(found.unwrap_or(pair.best).scaled(factor));
        }
        Ok(Self {
            alignments,
            free,
            factor,
            first,
            pairs,
        })
    }

    /// The alignments of one colour channel, which has gains and offsets of its own.
    pub(super) fn of_channel(&self, frames: &[Field<f64, 2>]) -> Result<Vec<Alignment>> {
        let mut alignments = self.alignments.clone();
        if self.free.response {
            let first = smoothed(&without_outliers(&frames[0]))?;
            for ((alignment, frame), pair) in
                alignments.iter_mut().zip(frames).skip(1).zip(&self.pairs)
            {
                let mut frame = smoothed(&without_outliers(frame))?;
                for (value, kept) in frame.iter_mut().zip(&pair.frame) {
                    *value = if kept.is_nan() { f64::NAN } else { *value };
                }
                let found = with_response(&first, &frame, alignment.scaled(self.factor.recip()));
                (alignment.gain, alignment.offset) = (found.gain, found.offset);
            }
        }
        Ok(alignments)
    }

    /// A warning if these shifts explain the frames clearly worse than the estimates.
    pub(super) fn doubt_about(&self, given: &[[f64; 2]]) -> Option<String> {
        let origin = *given.first()?;
        let relative = given
            .iter()
            .map(|shift| [0, 1].map(|axis| shift[axis] - origin[axis]));
        let relative: Vec<[f64; 2]> = relative.collect();
        let distance = |index: usize, [row, column]: [f64; 2]| {
            let found = self.alignments[index].shift;
            (row - found[0]).hypot(column - found[1])
        };
        let is_near =
            |index: usize, shift| distance(index, shift) <= MAX_DISAGREEMENT * self.factor;
        let disagrees = |&index: &usize| {
            let (pair, shift) = (&self.pairs[index - 1], relative[index]);
            let alignment = Alignment {
                shift,
                ..self.alignments[index]
            };
            !is_near(index, shift)
                && pair.is_clearly_worse(&self.first, alignment.scaled(self.factor.recip()))
        };
        let worst = (1..given.len())
            .filter(disagrees)
            .max_by(|&a, &b| distance(a, relative[a]).total_cmp(&distance(b, relative[b])))?;
        let factor = self.factor;
        let slips = [
            (false, -1.0, " They agree with the signs reversed."),
            (
                true,
                1.0,
                " They agree with the columns swapped: the order is row, column.",
            ),
            (
                true,
                -1.0,
                " They agree with the columns swapped and the signs reversed.",
            ),
            (
                false,
                factor,
                " They seem to be in frame pixels, not in scene pixels.",
            ),
            (
                false,
                -factor,
                " They seem to be in frame pixels, with the signs reversed.",
            ),
        ];
        let slip = slips.iter().find(|&&(swapped, scale, _)| {
            let order = if swapped { [1, 0] } else { [0, 1] };
            (1..given.len())
                .all(|index| is_near(index, order.map(|axis| scale * relative[index][axis])))
        });
        Some(format!(
            "the given shifts disagree with the frames: frame {} lies at {:.2?} from the first, not \
             at {:.2?}.{} Correct them, or leave out --shifts.",
            worst + 1,
            self.alignments[worst].shift,
            relative[worst],
            slip.map_or("", |slip| slip.2)
        ))
    }
}

/// One frame against the first.
struct Pair {
    /// The smoothed frame, with NaN at defects of either.
    frame: Field<f64, 2>,
    /// The alignment with every freedom, if that could be found.
    best: Alignment,
    /// The mean squared residual above which another alignment is clearly worse.
    limit: f64,
}

impl Pair {
    /// `first` is `cleaned` after smoothing.
    fn new(
        cleaned: &Field<f64, 2>,
        first: &Field<f64, 2>,
        frame: &Field<f64, 2>,
    ) -> Result<Option<Self>> {
        let Some(best) = coarse_to_fine(cleaned, frame)? else {
            return Ok(None);
        };
        let mut frame = smoothed(frame)?;
        let residual = residuals(first, &frame, best);
        // Aliasing leaves residuals wherever the scene is steep, so the scale comes from high in
        // their distribution. 95% of a normal law lies within 1.96.
        let scale = quantile(residual.iter().map(|value| value.abs()), 0.95) / 1.96;
        for (value, residual) in frame.iter_mut().zip(&residual) {
            if residual.abs() > OUTLYING * scale && scale > 0.0 {
                *value = f64::NAN;
            }
        }
        let best = refined(first, &frame, best, ALL).unwrap_or(best);
        let residual = residuals(first, &frame, best);
        let independent =
            residual.iter().filter(|value| !value.is_nan()).count() as f64 / TIED_PIXELS;
        // Frames that match to round-off must not seem to call for anything.
        let level = known_mean(frame.iter().copied());
        let floor = 1e-6 * known_mean(frame.iter().map(|value| (value - level).powi(2)));
        let improvement = MIN_IMPROVEMENT.max(MIN_CHI_SQUARE / independent);
        let limit = (1.0 + improvement) * mean_square(&residual) + floor;
        Ok(Some(Self { frame, best, limit }))
    }

    fn is_clearly_worse(&self, first: &Field<f64, 2>, alignment: Alignment) -> bool {
        let misfit = mean_square(&residuals(first, &self.frame, alignment));
        misfit > self.limit || misfit.is_nan()
    }

    fn needs_more_than(&self, first: &Field<f64, 2>, free: Freedom) -> bool {
        refined(first, &self.frame, self.best, free)
            .is_none_or(|found| self.is_clearly_worse(first, found))
    }
}

fn mean_square(residuals: &Field<f64, 2>) -> f64 {
    known_mean(residuals.iter().map(|value| value * value))
}

/// The best alignment that the steps reach, from the peak of the correlation or from halved frames.
fn coarse_to_fine(first: &Field<f64, 2>, frame: &Field<f64, 2>) -> Result<Option<Alignment>> {
    let mut starts = vec![correlation_peak(first, frame)];
    if first.shape().iter().all(|&side| side >= HALVED_FROM) {
        let coarse =
            coarse_to_fine(&halved(first), &halved(frame))?.map(|coarse| coarse.scaled(2.0));
        let is_close = |coarse: &Alignment| {
            (0..2).all(|axis| (coarse.shift[axis] - starts[0].shift[axis]).abs() < 1.0)
        };
        if coarse.as_ref().is_some_and(is_close) {
            starts.clear();
        }
        starts.extend(coarse);
    }
    let (first, frame) = (smoothed(first)?, smoothed(frame)?);
    // A round object has no angle.
    let freedoms = [
        ALL,
        Freedom {
            angle: false,
            ..ALL
        },
        Freedom::default(),
    ];
    let found = starts.into_iter().filter_map(|start| {
        let found = freedoms
            .iter()
            .find_map(|&free| refined(&first, &frame, start, free))?;
        Some((found, mean_square(&residuals(&first, &frame, found))))
    });
    Ok(found.min_by(|a, b| a.1.total_cmp(&b.1)).map(|best| best.0))
}

fn halved(frame: &Field<f64, 2>) -> Field<f64, 2> {
    Field::from_fn(frame.shape().map(|side| side / 2), |[row, column]| {
        known_mean((0..4).map(|at| frame[[2 * row + at / 2, 2 * column + at % 2]]))
    })
}

/// The whole `s` for which `frame(i)` is most like `first(i + s)`.
fn correlation_peak(first: &Field<f64, 2>, frame: &Field<f64, 2>) -> Alignment {
    let shape = first.shape();
    let fft = Fft::new(&shape);
    let of_frame = fft.spectrum_of(tapered(frame, [0; 2], shape).as_slice());
    let mut correlation = tapered(first, [0; 2], shape);
    fft.filter(
        correlation.as_mut_slice(),
        &mut Scratch::new(),
        |spectrum| {
            for (value, of_frame) in spectrum.iter_mut().zip(complex(&of_frame)) {
                // Dividing by the root of the modulus sharpens the peak. It is halfway between
                // plain correlation and phase correlation, which would amplify the noise.
                let cross = *value * of_frame.conj();
                *value = cross / cross.norm().sqrt().max(f64::MIN_POSITIVE);
            }
        },
    );
    let [rows, columns] = shape.map(|side| side as isize);
    let lags = (-rows / 4..=rows / 4)
        .flat_map(|down| (-columns / 4..=columns / 4).map(move |across| (down, across)));
    let score = |&(down, across): &(isize, isize)| {
        let row = down.rem_euclid(rows) as usize;
        let column = across.rem_euclid(columns) as usize;
        correlation[[row, column]]
    };
    let (down, across) = lags
        .max_by(|a, b| score(a).total_cmp(&score(b)))
        .unwrap_or_default();
    Alignment::shifted([down as f64, across as f64])
}
