use super::Desk;
use crate::support::normals;

#[test]
fn texture_writes_its_result_in_the_exemplars_units() {
    let desk = Desk::new();
    let run = desk.json("texture gravel --method all --size 12x20 --sweeps 1 --seed 1 --out a");
    assert!(
        desk.array("a/texture.npy").shape() == [5, 12, 20]
            && run["methods"][4]["share_copied"].is_number()
    );
    desk.json("texture gravel --method wei-levoy --size 12x20 --seed 1 --out b");
    assert_eq!(desk.array("b/texture.png"), desk.array("b/texture.npy"));
    assert_eq!(
        desk.array("b/texture.npy").values(),
        &desk.array("a/texture.npy").values()[4 * 240..]
    );
    assert!(desk.text("a/report.html").contains("Variogram"));
}

#[test]
fn a_series_in_a_column_is_filled_under_a_mask_in_a_row() {
    let (desk, series) = (Desk::new(), normals::<f64>(50, 1));
    desk.write_array("x.npy", &[50, 1], &series).write_array(
        "mask.npy",
        &[50],
        &(0..50).map(|at| f64::from(at >= 47)).collect::<Vec<_>>(),
    );
    desk.json("texture x.npy --mask mask.npy --out a");
    let filled = desk.array("a/texture.npy");
    assert!(
        filled.shape() == [50]
            && filled.values()[..47] == series[..47]
            && filled.values()[48] != series[48]
    );
    desk.refuses(
        "texture grass --mask mask.npy",
        "the mask is 50, but the exemplar is 128×128",
    );
    desk.refuses("texture x.npy --window 51", "smaller than the window of 51");
    desk.refuses(
        "texture x.npy --method gibbs --bandwidth -1",
        "bandwidth must be positive",
    );
    desk.refuses("texture x.npy --icm", "paget-longstaff only");
}
