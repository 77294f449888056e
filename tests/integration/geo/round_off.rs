//! The digits of the results at the sites of a mesh.

use gaussdraw::geo::{Mesh, MeshField, Points, RandomField, Sites};
use gaussdraw::{Kernel, Method, ROUND_OFF_WARNING, Real};

/// A square with four triangles around its centre.
fn on_mesh<T: Real>(field: &RandomField, sites: &[f64]) -> MeshField<T> {
    let vertices = [[0.0, 0.0], [3.0, 0.0], [3.0, 3.0], [0.0, 3.0], [1.3, 1.7]];
    let mesh = Mesh::new(&vertices, &[[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]).unwrap();
    field
        .on_mesh(&mesh, &Sites::scattered(2, sites).unwrap())
        .unwrap()
}

fn matern() -> RandomField {
    RandomField::new(Kernel::matern(1.0, 1.0).unwrap())
}

fn exact(places: &[f64], values: &[f64]) -> RandomField {
    matern().given(Points::new(2, places, values).unwrap())
}

#[test]
fn exact_data_fix_the_line_between_them_in_a_triangle() {
    let field = exact(&[0.75, 0.25, 1.75, 0.75], &[1.0, 2.0]);
    let sites = [1.0, 0.375, 1.25, 0.5, 2.0, 0.875, 1.25, 0.501];
    let variances = on_mesh::<f64>(&field, &sites).variances().unwrap();
    assert_eq!(variances[..3], [0.0; 3]);
    assert!(variances[3] > 0.0);
}

#[cfg(feature = "io")]
#[test]
fn a_site_that_exact_data_fix_has_no_part_in_the_determinant() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    write(
        "mesh.obj",
        "v 0 0 0\nv 3 0 0\nv 1.3 1.7 0\nv 3 3 0\nf 1 2 3\nf 2 4 3\n",
    );
    write("data.csv", "x,y,v\n0.75,0.25,1\n1.75,0.75,2\n");
    write(
        "model.toml",
        "sites = 'sites.csv'\ncoordinates = ['x', 'y']\n[[term]]\nspde = 'matern'\nrange = 1.0\nmesh = 'mesh.obj'\n\
         [[term]]\npoints = 'data.csv'\nvalue = 'v'\nprecision = inf\n",
    );
    let log_det = |sites: &str| {
        write("sites.csv", sites);
        let source = gaussdraw::run::Source::new(folder.path().join("model.toml"));
        let model = gaussdraw::binding::Model::new(&source, gaussdraw::io::Reader::new());
        model.unwrap().log_det().unwrap()
    };
    let free = "x,y\n2.5,2\n1.2,1\n";
    assert!((log_det(&format!("{free}1,0.375\n")) - log_det(free)).abs() < 1e-9);
}

#[test]
fn the_figure_counts_the_rounding_of_a_large_mean_at_the_sites() {
    let figure = |mean: f64| {
        let field = on_mesh::<f32>(&matern().mean(mean), &[1.0, 0.5]);
        field.round_off(&mut *Method::Cholesky.build(field.gaussian()).unwrap())
    };
    assert!(figure(1.0).unwrap().unwrap() < ROUND_OFF_WARNING);
    // Near 2¹⁷ the values of `f32` are 1/64 apart, and the standard deviation is about 1.
    assert!((0.004..0.016).contains(&figure(131_072.0).unwrap().unwrap()));
    assert!(figure(1e8).unwrap_err().is_round_off());
}

#[test]
fn a_very_precise_datum_costs_other_sites_no_digits_of_their_variance() {
    let variance = |precision: f64| {
        let datum = Points::new(2, &[1.0, 0.5], &[0.0]).unwrap();
        let field = matern().given(datum.with_precisions(&[precision]).unwrap());
        on_mesh::<f64>(&field, &[1.0, 0.5, 2.0, 2.5])
            .variances()
            .unwrap()[1]
    };
    let ratio = variance(1e14) / variance(f64::INFINITY);
    assert!((ratio - 1.0).abs() < 5e-5, "{ratio}");
}

#[test]
fn close_exact_data_keep_their_slope_in_f32() {
    let field = exact(&[0.75, 0.25, 0.750_01, 0.25], &[0.0, 1e-5]);
    let field = on_mesh::<f32>(&field, &[1.75, 0.25]);
    let mean = Method::Cholesky
        .build(field.gaussian())
        .unwrap()
        .mean()
        .unwrap();
    let at_site = field.at_sites(mean.as_slice()).unwrap()[0];
    assert!((at_site - 1.0).abs() < 1e-5, "{at_site}");
}
