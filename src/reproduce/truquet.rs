//! The simulations and the consistency theorem in Truquet's slides.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::findings::Findings;
use super::setting::Setting;
use crate::problems::{EXEMPLARS, exemplar};
use crate::report::{Palette, Plot, Table, field_figure, number};
use crate::texture::{Conditional, Exemplar, Method, Resampler, variogram};
use crate::{Field, Result};

const GREYS: (f64, f64) = (0.0, 255.0);

/// The slides' `p`: the side of a causal window, and the reach of one that is not.
const P: usize = 3;

/// How strongly a pixel of the Markov mesh follows its neighbours.
const COUPLING: f64 = 0.9;

/// Independent meshes of each size.
const MESHES: u64 = 8;

fn resamplers() -> [(&'static str, Resampler); 7] {
    let kernel = |method, window: usize| {
        Resampler::new(method)
            .window(window)
            .bandwidth(0.01 * ((window * window - 1) as f64).sqrt())
    };
    let pyramid = kernel(Method::PagetLongstaff, 2 * P + 1).levels(4);
    [
        ("Bickel and Levina", kernel(Method::BickelLevina, P + 1)),
        ("Multiresolution", pyramid.clone()),
        ("Multiresolution, ICM", pyramid.icm(true)),
        (
            "Multiresolution, b = 0.01",
            Resampler::new(Method::PagetLongstaff)
                .window(2 * P + 1)
                .levels(4)
                .block(1)
                .bandwidth(0.01),
        ),
        (
            "Efros and Leung",
            Resampler::new(Method::EfrosLeung).window(2 * P + 1),
        ),
        (
            "Wei and Levoy",
            Resampler::new(Method::WeiLevoy).window(2 * P + 1),
        ),
        (
            "Wei and Levoy, multiresolution",
            Resampler::new(Method::WeiLevoy).window(2 * P + 1).levels(4),
        ),
    ]
}

pub fn run(Setting { seed, .. }: Setting) -> Result<Findings> {
    let mut findings = Findings::new(
        "The slides show textures and state theorems, but print no measurement. Their exemplars \
         are not available, so ours are grass and gravel. The settings are theirs: p = 3, or 4 for \
         the causal window; four levels; ξ = −1; ε = 0.1; and b = 0.01 √(neighbours), or 0.01 on \
         one slide.",
    );
    let mut table =
        Table::new(["exemplar", "method", "contrast", "roughness", "copied"]).align_right(2..5);
    for name in EXEMPLARS {
        let image = exemplar(name)?;
        let original = Field::new([image.rows(), image.columns()], image.plane(0, 0).to_vec())?;
        let source = Exemplar::new(vec![original.clone()], Some(GREYS))?;
        let shape = original.shape();
        let grow = |(label, resampler): (&'static str, Resampler)| {
            Ok((label, resampler.grow(&source, shape, seed)?))
        };
        let mut panels = vec![field_figure(
            "Exemplar",
            &shape,
            original.as_slice(),
            Some(GREYS),
            Palette::Grey,
        )];
        for (label, grown) in resamplers()
            .into_par_iter()
            .with_max_len(1)
            .map(grow)
            .collect::<Result<Vec<_>>>()?
        {
            let [own, theirs] = [&grown.channels()[0], &original].map(|field| variogram(field, 32));
            let [contrast, roughness] =
                [31, 0].map(|lag| format!("{:.2}", (own[lag] / theirs[lag]).sqrt()));
            table.row([
                name.into(),
                label.into(),
                contrast,
                roughness,
                format!("{:.0}%", 100.0 * grown.copying().share),
            ]);
            panels.push(field_figure(
                label,
                &shape,
                grown.channels()[0].as_slice(),
                Some(GREYS),
                Palette::Grey,
            ));
        }
        findings.figure(format!("The slides' simulations, on {name}."), 4, panels);
    }
    findings.table(
        "Contrast and roughness are RMS differences between pixels 32 and 1 apart, over the \
         exemplar's. Copied is the share of adjacent pixels whose sources are adjacent too.",
        table,
    );
    consistency(&mut findings, seed)?;
    Ok(findings)
}

fn consistency(findings: &mut Findings, seed: u64) -> Result<()> {
    let sides = [16usize, 32, 64, 128, 256, 512];
    let mean_error = |side| {
        let errors = (0..MESHES)
            .into_par_iter()
            .map(|mesh| worst_error(side, seed.wrapping_mul(MESHES).wrapping_add(mesh)));
        Ok(errors.collect::<Result<Vec<_>>>()?.iter().sum::<f64>() / MESHES as f64)
    };
    let errors = sides
        .into_iter()
        .map(mean_error)
        .collect::<Result<Vec<_>>>()?;
    let pixels = sides.map(|side| (side * side) as f64);
    let last = sides.len() - 1;
    let power = (errors[last] / errors[0]).log(pixels[last] / pixels[0]);
    let fall = format!(
        "{} at {} pixels; {} at {}",
        number(errors[0]),
        pixels[0],
        number(errors[last]),
        pixels[last]
    );
    findings.compare("worst error of the conditional law", "tends to 0", fall, "");
    findings.compare(
        "its power of the pixels",
        "about −1/6 or below",
        format!("{power:.2}"),
        "The theorem is an upper bound. This is its best case, for two neighbours and fast mixing.",
    );
    let bound = pixels.map(|count| errors[0] * (count / pixels[0]).powf(-1.0 / 6.0));
    let plot = Plot::new(
        "Consistency of the kernel estimator",
        "pixels in the exemplar",
        "worst error in probability",
    )
    .wide()
    .log_x()
    .log_y();
    let plot = plot
        .line("measured", &pixels, &errors)
        .points("measured", &pixels, &errors)
        .line("power −1/6", &pixels, &bound);
    let caption = format!(
        "A Markov mesh whose conditional law is known: the worst error over a grid of values and \
         neighbours from 0 to 1, averaged over {MESHES} meshes. The bandwidth falls as the pixels \
         to the power −1/6."
    );
    findings.figure(caption, 2, [plot.figure()]);
    findings.value("consistency_errors", errors);
    findings.value("consistency_power", power);
    Ok(())
}

/// For a mesh with the distribution function `x + tilt · (x² − x)`, where the tilt follows the left
/// and upper pixels.
fn worst_error(side: usize, seed: u64) -> Result<f64> {
    let tilt = |left: f64, upper: f64| COUPLING * (left + upper - 1.0);
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut mesh = Field::<f64, 2>::zeros([side; 2]);
    for (row, column) in (0..side * side).map(|site| (site / side, site % side)) {
        let tilt = if row == 0 || column == 0 {
            0.0
        } else {
            tilt(mesh[[row, column - 1]], mesh[[row - 1, column]])
        };
        let level: f64 = rng.random();
        mesh[[row, column]] =
            2.0 * level / (1.0 - tilt + ((1.0 - tilt).powi(2) + 4.0 * tilt * level).sqrt());
    }
    let bandwidth = 0.35 * (side as f64).powf(-1.0 / 3.0);
    let law = Conditional::new(
        &Exemplar::new(vec![mesh], Some((0.0, 1.0)))?,
        &[[0, -1], [-1, 0]],
        bandwidth,
    )?;
    // Five values from 0 to 1 for each neighbour, and for the pixel itself.
    let mut worst = 0f64;
    for point in 0..125 {
        let [left, upper, x] =
            [point / 25, point / 5 % 5, point % 5].map(|step| f64::from(step) / 4.0);
        let error = law.distribution(&[left, upper], x)? - x - tilt(left, upper) * (x * x - x);
        worst = worst.max(error.abs());
    }
    Ok(worst)
}
