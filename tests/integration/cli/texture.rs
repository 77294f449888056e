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

#[test]
fn draws_keep_their_codes_and_data_in_every_file() {
    let desk = Desk::new();
    let code = |site: usize| [1.0, 4.0, 9.0][(site / 20 / 3 + site % 20 / 7) % 3];
    desk.write_array(
        "rock.npy",
        &[20, 20],
        &(0..400).map(code).collect::<Vec<_>>(),
    );
    desk.write("wells.csv", ",row,column,facies\n0,2,3,9\n1,10,25,1\n");
    let run = desk.json(
        "texture rock.npy --categorical --data wells.csv --draws 3 --size 12x30 --seed 1 --out a",
    );
    let (draws, frequencies) = (desk.array("a/texture.npy"), desk.array("a/frequencies.npy"));
    assert!(draws.shape() == [3, 12, 30] && frequencies.shape() == [12, 30, 3]);
    assert_eq!(frequencies.values()[3 * 63..][..3], [0.0, 0.0, 1.0]);
    assert!(
        draws.values().chunks(360).all(|draw| draw[325] == 1.0)
            && draws.values()[..360] != draws.values()[360..720]
    );
    assert_eq!(desk.array("a/texture.png").values(), &draws.values()[..360]);
    assert!(
        run["categories"][1]["code"] == 4.0
            && run["categories"][1]["efros-leung"]["proportion"].is_number()
    );
    desk.refuses(
        "texture rock.npy --data wells.csv --size 8",
        "datum 2 lies outside",
    );

    let draw = "texture rock.npy --categorical --size 12x30 --seed 1";
    desk.write("plain.csv", "2,20,4\n9,3,1\n");
    desk.write("named.csv", "Facies;Column;Row;\n4;20;2;\n;;;\n1;3;9;\n");
    desk.json(&format!("{draw} --data plain.csv --out plain"));
    desk.json(&format!("{draw} --data named.csv --out named"));
    assert!(desk.bytes("named/texture.npy") == desk.bytes("plain/texture.npy"));

    desk.write_array("cube.npy", &[8, 8, 8], &normals(512, 1));
    desk.json("texture cube.npy --window 3 --size 5x6x7 --out b");
    let (stack, volume) = (desk.array("b/texture.tif"), desk.array("b/texture.npy"));
    assert!(
        stack.shape() == [5, 6, 7] && stack.values()[100] == f64::from(volume.values()[100] as f32)
    );
}
