use gaussdraw::nalgebra::DMatrix;
use gaussdraw::operator::*;
use gaussdraw::*;

use super::Desk;
use crate::support::*;

const MODEL: &str = r#"
shape = [6, 4]
boundary = "reflect"

[[term]]
stencil = "thin-plate"
weight = 2

[[term]]
convolve = "psf.csv"
data = "y.npy"
precision = 100.0

[[term]]
block_mean = 2
data = "blocks.csv"
precision = "trust.csv"

[[term]]
operator = "total.npy"
"#;

#[test]
fn a_model_file_states_the_same_gaussian_as_the_library() {
    let (desk, grid) = (Desk::new(), Grid::reflect([6, 4]));
    let data = random_field([6, 4], 1).map(|value: f64| if value > 1.0 { f64::NAN } else { value });
    // As Notepad saves it.
    desk.write(
        "in/model.toml",
        format!("\u{feff}{}", MODEL.replace('\n', "\r\n")),
    );
    desk.write("in/psf.csv", "0.5,0.2\n0.2,0.1\n")
        .write("in/blocks.csv", "1,2\n,4\n5,6\n")
        .write("in/trust.csv", "1,2\n3,4\n5,0\n");
    desk.write_array("in/y.npy", &[6, 4], data.as_slice())
        .write_array("in/total.npy", &[1, 24], &[1.0; 24]);
    let run = desk.json("sample in/model.toml --out out");

    let model = Gaussian::on(grid)
        .prior(Term::stencil(Stencil::thin_plate()).weighted(2.0))
        .observe(
            Convolution::new(grid, &Field::new([2, 2], vec![0.5, 0.2, 0.2, 0.1]).unwrap()).unwrap(),
            data,
            100.0,
        )
        .observe(
            BlockMean::new(grid, [2, 2]).unwrap(),
            [1.0, 2.0, f64::NAN, 4.0, 5.0, 6.0],
            NoiseLaw::precisions([1.0, 2.0, 3.0, 4.0, 5.0, 0.0]),
        )
        .prior(Term::penalty(
            DenseMatrix::new(DMatrix::repeat(1, 24, 1.0)).unwrap(),
        ));
    let mut sampler = Cholesky::new(&model.build().unwrap()).unwrap();
    assert_close(
        desk.array("out/mean.npy").values(),
        sampler.mean().unwrap().as_slice(),
        1e-12,
        "mean",
    );
    assert_close(
        &[run["log_det"].as_f64().unwrap()],
        &[sampler.log_det().unwrap()],
        1e-12,
        "log det",
    );
}

#[test]
fn a_row_and_a_column_are_the_same_vector() {
    let desk = Desk::new();
    desk.write(
        "m.toml",
        "shape = 4\n[[term]]\nstencil = 'k.csv'\n[[term]]\ndata = 'y.csv'\n",
    );
    desk.write("k.csv", "-1\n2\n-1\n")
        .write("y.csv", "1,2,3,5\n")
        .json("sample m.toml --out a");
    desk.write("k.csv", "-1,2,-1\n")
        .write("y.csv", "1\n2\n3\n5\n")
        .json("sample m.toml --out b");
    assert_eq!(desk.array("a/mean.npy"), desk.array("b/mean.npy"));
}

#[test]
fn mistakes_name_the_file_the_term_and_the_cause() {
    let desk = Desk::new();
    desk.write("y.csv", "1,2\n3,4\n");
    for (model, words) in [
        (
            "shape = [3, 3]\n[[term]]\nstensil = 'laplacian'",
            "m.toml: term 1: unknown key `stensil`; did you mean `stencil`?",
        ),
        (
            "shape = [3, 3]\nboundary = 'periodc'",
            "did you mean `periodic`?",
        ),
        (
            "shape = [3, 3]\n[[term]]\nstencil = 'thinplate'",
            "did you mean `thin-plate`?",
        ),
        (
            "shape = [3, 3]\n[[term]]\ndata = 'y.csv'",
            "y.csv: the shape of the data is 2×2, where 3×3 is needed",
        ),
        (
            "shape = [3, 3]\n[[term]]\nstencil = 'laplacian'\ndata = 'y.csv'",
            "cannot stand together",
        ),
        (
            "shape = [3, 3]\n[[term]]\nstencil = 'thin-plate'\nweight = -1",
            "must be positive",
        ),
        (
            "shape = [3, 3]\n[[term]]\nstencil = 'laplacian'",
            "improper",
        ),
        (
            "shape = [2, 2]\n[[term]]\ndata = 'y.csv'\nmean = 'y.csv'",
            "term 1: `mean` goes with a prior only",
        ),
        ("shape = [3, 3]", "at least one term"),
        ("shape = [3, -3]", "positive whole numbers"),
        ("shape = [1000000, 1000000]", "more than"),
        ("shape = [3, 3]\nboundary = periodic", "line 2"),
        ("", "`shape` is missing"),
    ] {
        desk.write("m.toml", model).refuses("sample m.toml", words);
    }
}
