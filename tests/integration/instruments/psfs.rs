//! PSFs as they are measured or stored, and single images with defects.

use gaussdraw::imaging::NoiseModel;

use super::*;

/// The true PSF in an array of this side, with its peak here. It wraps around the edges.
fn kernel(side: usize, peak: [usize; 2]) -> Field<f64, 2> {
    Field::from_fn([side; 2], |at| {
        let [down, across] = [0, 1]
            .map(|axis| at[axis].abs_diff(peak[axis]))
            .map(|lag| lag.min(side - lag));
        (-4.0 * (down * down + across * across) as f64 / (FWHM * FWHM)).exp2()
    })
}

fn under(kernel: &Field<f64, 2>) -> Restored {
    restored(vec![image()], &settings().psf(Psf::new(kernel).unwrap()))
}

#[test]
fn a_psf_on_an_offset_or_with_its_origin_in_the_corner_restores_as_the_clean_one() {
    let clean = restored(vec![image()], &settings());
    assert!(clean.warnings.is_empty(), "{:?}", clean.warnings);
    let mut bead = kernel(32, [12, 19]);
    for (value, noise) in bead.iter_mut().zip(normals::<f64>(1024, 3)) {
        *value = 2000.0 * *value + 400.0 + 5.0 * noise;
    }
    let cases = [
        (bead, "constant offset"),
        (kernel(15, [0, 0]), "corner"),
        (kernel(16, [0, 0]), "corner"),
    ];
    for (kernel, words) in cases {
        let found = under(&kernel);
        assert_warns(&found, words);
        assert!(
            found.warnings.len() == 1 && error(&found) < 1.1 * error(&clean),
            "{words}"
        );
    }
    assert_warns(&under(&kernel(21, [13, 10])), "away from its centre");
}

#[test]
fn wings_boxes_and_small_kernels_are_left_as_they_are() {
    let moffat = Field::from_fn([21, 21], |at| {
        let square: usize = at.iter().map(|at| at.abs_diff(10).pow(2)).sum();
        1.0 / (1.0 + square as f64 / 4.0)
    });
    let causal = Field::from_fn([1, 5], |[_, lag]| 0.7f64.powi(lag as i32));
    let given = [moffat, causal, kernel(5, [2, 2])].map(|kernel| Psf::new(&kernel));
    for psf in given
        .into_iter()
        .chain([Psf::square(7.0), Psf::square(6.5), Psf::laplace(2.0)])
    {
        let psf = psf.unwrap();
        assert_eq!(
            restored(vec![image()], &settings().psf(psf.clone())).channels[0].psf,
            psf
        );
    }
}

#[test]
fn outliers_are_named_and_robust_noise_restores_through_them() {
    let mut hot = image();
    hot[[30, 7]] = 9000.0;
    (10..16).for_each(|column| hot[[20, column]] = 1000.0 + 70.0 * column as f64);
    let plain = restored(vec![hot.clone()], &settings());
    assert_warns(
        &plain,
        "row 30, column 7. For hot pixels or cosmic rays, use --noise robust",
    );
    let robust = restored(vec![hot], &settings().noise(NoiseModel::Robust));
    assert!(robust.warnings.is_empty() && (robust.channels[0].noise_sd - 1.0).abs() < 0.15);
    assert!(error(&robust) < 1.1 * error(&restored(vec![image()], &settings())));
}

#[test]
fn saturated_pixels_are_unmeasured_unless_taken_as_given() {
    let clipped = image().map(|value| value.min(150.0));
    let found = restored(vec![clipped.clone()], &settings());
    assert_warns(&found, "saturated at 150");
    let residuals = found.channels[0].residuals.iter();
    assert!(
        residuals
            .zip(&clipped)
            .all(|(residual, &value)| residual.is_nan() == (value == 150.0))
    );
    let as_given = restored(vec![clipped], &settings().as_given(true));
    assert!(
        as_given.channels[0]
            .residuals
            .iter()
            .all(|residual| residual.is_finite())
    );
}

#[test]
fn stripes_show_as_structure_and_a_cartoon_calls_for_edges() {
    let (image, offsets) = (image(), normals::<f64>(48, 9));
    let striped = Field::from_fn([48; 2], |at| image[at] + 2.0 * offsets[at[0]]);
    assert_warns(&restored(vec![striped], &settings()), "apart in a row");
    assert_eq!(restored(vec![image], &settings()).channels[0].advice, None);
    let noise = normals::<f64>(48 * 48, 2);
    let step = Field::from_fn([48; 2], |[row, column]| {
        50.0 * ((column as f64 - 20.3) / 1.5).tanh() + noise[48 * row + column]
    });
    let advice = restored(vec![step], &settings()).channels[0].advice.clone();
    assert!(advice.is_some_and(|advice| advice.contains("--prior edges")));
}

#[test]
fn an_image_without_noise_is_sharpened_and_a_constant_channel_passes_through() {
    let blurred = scene(FWHM);
    let exact = Field::from_fn([48; 2], |at| blurred(at.map(|at| at as f64)));
    let channels = vec![vec![exact], vec![Field::filled([48; 2], 7.0)]];
    let found = quickly(
        Observations::frames(channels),
        &settings().psf(Psf::new(&kernel(17, [8, 8])).unwrap()),
    );
    assert!(error(&found) < 0.5 * error(&restored(vec![image()], &settings())));
    let constant = &found.channels[1];
    assert!(
        constant.mean.iter().all(|&value| value == 7.0) && constant.sd.iter().all(|&sd| sd == 0.0)
    );
}

#[test]
fn a_volume_is_sharpened_along_each_axis_by_its_own_width() {
    let (shape, widths) = ([12, 20, 24], [4.0, 2.0, 2.5]);
    let frequencies = [0.7, 0.5, 0.6];
    let wave = |at: [usize; 3]| {
        30.0 * (0..3)
            .map(|axis| (frequencies[axis] * at[axis] as f64).cos())
            .product::<f64>()
    };
    let exponent: f64 = (0..3)
        .map(|axis| (frequencies[axis] * widths[axis] / 2.355_f64).powi(2) / 2.0)
        .sum();
    let noise = normals::<f64>(12 * 480, 4);
    let plane = |depth: usize| {
        Field::from_fn([20, 24], |[row, column]| {
            (-exponent).exp() * wave([depth, row, column])
                + 0.2 * noise[480 * depth + 24 * row + column]
        })
    };
    let planes = Observations::volume(vec![(0..12).map(plane).collect()]);
    let found = quickly(
        planes,
        &settings().psf(Psf::gaussian_by_axis(&widths).unwrap()),
    );
    let mean = &found.channels[0].mean;
    let power = |value: &dyn Fn([usize; 3], f64) -> f64| {
        mean.indexed_iter()
            .map(|(at, &mean)| value(at, mean).powi(2))
            .sum::<f64>()
    };
    // The data themselves miss by 0.63 of the wave.
    assert!(
        mean.shape() == shape
            && power(&|at, mean| mean - wave(at)) < 0.1 * power(&|at, _| wave(at))
    );
    assert!(
        found.channels[0]
            .posterior
            .as_ref()
            .unwrap()
            .info()
            .iterations
            < 30 * 30
    );
}
