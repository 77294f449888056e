use gaussdraw::problems::Experiment;

use super::Desk;
use crate::support::*;

const QUICK: &str = "--sweeps 12 --burn-in 8 --seed 1";

fn png(shape: [u32; 2], colour: png::ColorType, samples: impl Iterator<Item = f64>) -> Vec<u8> {
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, shape[1], shape[0]);
    encoder.set_color(colour);
    encoder.set_depth(png::BitDepth::Sixteen);
    encoder
        .write_header()
        .unwrap()
        .write_image_data(
            &samples
                .flat_map(|value| (value as u16).to_be_bytes())
                .collect::<Vec<_>>(),
        )
        .unwrap();
    file
}

#[test]
fn deconvolve_keeps_the_shape_and_units_of_a_colour_image() {
    let (desk, frame) = (
        Desk::new(),
        &Experiment::named("orieux-notebook", Some(45))
            .unwrap()
            .frames[0],
    );
    let samples = frame.as_slice()[..37 * 41]
        .iter()
        .flat_map(|value| [200.0 * value, 100.0 * value, 60_000.0 - 50.0 * value]);
    desk.write(
        "photo.png",
        png([37, 41], png::ColorType::Rgb, samples.clone()),
    );
    let run = desk.json(&format!(
        "deconvolve photo.png --psf box:5 --out out {QUICK}"
    ));
    let mean = desk.array("out/mean.npy");
    assert!(mean.shape() == [37, 41, 3] && desk.array("out/sd.npy").shape() == mean.shape());
    assert_close(
        mean.values(),
        &samples.collect::<Vec<_>>(),
        0.15,
        "the mean against the data",
    );
    let chains = desk.text("out/chains.csv");
    assert!(
        chains.starts_with("chain,sweep,kept,gamma_noise,gamma_prior,channel\n0,0,0,")
            && chains.lines().count() == 1 + 3 * 2 * 20
    );
    assert!(
        run["warnings"][0]
            .as_str()
            .unwrap()
            .contains("have not mixed")
            && desk.text("out/report.html").contains("99% interval")
    );
}

#[test]
fn superres_writes_the_shifts_that_it_estimates_and_reads_them_back() {
    let (desk, experiment) = (
        Desk::new(),
        Experiment::named("orieux-2012", Some(96)).unwrap(),
    );
    desk.write_array(
        "stack.npy",
        &[5, 48, 48],
        &experiment
            .frames
            .iter()
            .flat_map(|frame| frame.as_slice().to_vec())
            .collect::<Vec<_>>(),
    );
    let line = format!("superres stack.npy --factor 2 --psf laplace:4 {QUICK}");
    desk.json(&format!("{line} --out a"));
    assert!(
        (vector(desk.array("a/shifts.csv").values())
            - vector(&[0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 1.0, 1.0, 0.0, 0.0]))
        .amax()
            < 0.2
    );
    desk.json(&format!("{line} --shifts a/shifts.csv --threads 1 --out b"));
    assert!(
        desk.array("a/mean.npy").shape() == [96, 96]
            && desk.bytes("a/mean.npy") == desk.bytes("b/mean.npy")
    );
}

#[test]
fn bad_imaging_input_is_refused_with_its_cause() {
    let desk = Desk::new();
    desk.write_array("a.npy", &[20, 20], &normals(400, 1))
        .write_array("b.npy", &[20, 21], &normals(420, 2))
        .write_array("flat.npy", &[20, 20], &[7.0; 400]);
    desk.write("three.csv", "0,0\n1,0\n0,1\n")
        .write("edge.csv", "1,-1\n1,-1\n");
    for (line, cause) in [
        (
            "superres a.npy b.npy --factor 2 --psf box:2",
            "b.npy is 20×21, but a.npy is 20×20",
        ),
        (
            "superres a.npy a.npy --factor 2 --psf box:2 --shifts three.csv",
            "3 shifts for 2 frames",
        ),
        ("superres a.npy --factor 0.5 --psf box:2", "factor must be"),
        ("superres a.npy --psf box:2", "--factor is missing"),
        ("deconvolve a.npy --psf edge.csv", "sums to zero"),
        ("deconvolve a.npy --psf box:25", "25×25, which exceeds"),
        ("deconvolve a.npy --psf gaussian:-1", "above 0"),
        ("deconvolve a.npy --psf gauss:2", "gaussian:FWHM"),
        ("deconvolve flat.npy --psf box:3", "constant"),
        (
            "deconvolve a.npy --psf box:3 --sampler fourier",
            "cannot serve",
        ),
        ("deconvolve orieux-2012 --size 40", "Use `superres`"),
    ] {
        desk.refuses(line, cause);
    }
}

#[test]
fn shifts_named_x_and_y_are_columns_and_rows() {
    let desk = Desk::new();
    desk.write_array("stack.npy", &[2, 12, 12], &normals(288, 1));
    desk.write("plain.csv", "0,0\n0.5,1\n")
        .write("named.csv", "x,y\n0,0\n1,0.5\n");
    for name in ["plain", "named"] {
        desk.json(&format!(
            "superres stack.npy --factor 2 --psf box:2 --shifts {name}.csv --out {name} {QUICK}"
        ));
    }
    assert_eq!(desk.bytes("plain/mean.npy"), desk.bytes("named/mean.npy"));
}

#[test]
fn results_keep_the_format_and_the_pixel_size_of_their_input() {
    let (desk, values) = (Desk::new(), normals::<f32>(4 * 12 * 14, 1));
    let cards = [
        "SIMPLE  = T",
        "BITPIX  = -32",
        "NAXIS   = 2",
        "NAXIS1  = 14",
        "NAXIS2  = 12",
    ];
    let cards = [
        &cards[..],
        &["CRPIX1  = 3.0", "CDELT1  = -0.5", "OBJECT  = 'M1'", "END"],
    ]
    .concat();
    let mut fits = format!(
        "{:2880}",
        cards
            .iter()
            .map(|card| format!("{card:80}"))
            .collect::<String>()
    )
    .into_bytes();
    fits.extend(values[..168].iter().flat_map(|value| value.to_be_bytes()));
    desk.write("sky.fits", fits);
    desk.json(&format!(
        "superres sky.fits --factor 2 --psf box:2 --out a {QUICK}"
    ));
    assert_close(
        desk.array("a/sd.fits").values(),
        desk.array("a/sd.npy").values(),
        1e-6,
        "sd.fits",
    );
    let header = String::from_utf8_lossy(&desk.bytes("a/mean.fits")[..2880]).replace(' ', "");
    assert!(
        ["CRPIX1=5.00", "CDELT1=-2.500", "OBJECT='M1'"]
            .iter()
            .all(|card| header.contains(card)),
        "{header}"
    );

    let mut file = std::io::Cursor::new(Vec::new());
    let mut encoder = tiff::encoder::TiffEncoder::new(&mut file).unwrap();
    for plane in values.chunks(168) {
        let mut page = encoder
            .new_image::<tiff::encoder::colortype::Gray32Float>(14, 12)
            .unwrap();
        page.resolution(
            tiff::tags::ResolutionUnit::Centimeter,
            tiff::encoder::Rational { n: 250, d: 1 },
        );
        page.write_data(plane).unwrap();
    }
    desk.write("stack.tif", file.into_inner());
    desk.json(&format!(
        "deconvolve stack.tif --psf gaussian:2,1,1 --out b {QUICK}"
    ));
    let (mean, stack) = (desk.array("b/mean.npy"), desk.array("b/mean.tif"));
    assert!(mean.shape() == [4, 12, 14] && stack.shape() == mean.shape());
    assert_close(stack.values(), mean.values(), 1e-6, "mean.tif");
    let mut decoder =
        tiff::decoder::Decoder::new(std::io::Cursor::new(desk.bytes("b/mean.tif"))).unwrap();
    let resolution = decoder.get_tag(tiff::tags::Tag::XResolution).unwrap();
    assert!(matches!(resolution, tiff::decoder::ifd::Value::Rational(n, d) if n == 250 * d));
    desk.refuses("deconvolve stack.tif --psf gaussian:2,2", "holds 4 frames");
    desk.refuses(
        "deconvolve sky.fits --psf gaussian:2,2,2",
        "the scene has two",
    );
}

#[test]
fn a_run_that_was_begun_without_corrections_is_resumed_without_them() {
    let desk = Desk::new();
    let clipped: Vec<f64> = normals::<f64>(400, 1)
        .iter()
        .map(|value| value.min(1.0))
        .collect();
    desk.write_array("a.npy", &[20, 20], &clipped);
    let line = format!("deconvolve a.npy --psf box:3 {QUICK}");
    desk.json(&format!("{line} --as-given --out plain"));
    assert!(
        desk.json(&format!("{line} --out corrected"))["warnings"][0]
            .as_str()
            .unwrap()
            .contains("saturated")
    );
    let resumed = desk.exits(0, &format!("{line} --resume --out plain"));
    assert!(String::from_utf8_lossy(&resumed.stderr).contains("goes on without corrections"));
    desk.refuses(
        &format!("{line} --as-given --resume --out corrected"),
        "changed",
    );
}
