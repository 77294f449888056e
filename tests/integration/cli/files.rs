//! Real files through the commands: region codes, letter case, and doubts on the record.

use super::Desk;

const GRAPH: &str = "0 3 layer fips\n01003 1\n=1+1\n=1+1 2\n01003 01001\n01001 1\n=1+1\n";

fn with_data(data: &str) -> Desk {
    let desk = Desk::new();
    desk.write("g.gal", GRAPH).write("y.csv", data).write(
        "m.toml",
        "shape = 3\n[[term]]\ndata = 'y.csv'\nprecision = inf\n[[term]]\ngraph = 'g.gal'",
    );
    desk
}

#[test]
fn data_are_given_by_code_and_results_come_back_by_code() {
    for data in [
        "name,fips,rate\nAutauga,1001,7\nBaldwin,1003,5\n",
        ",rate,fips\n0,7.0,01001\n1,5.0,01003\n",
        "5\nNA\n7\n",
    ] {
        let desk = with_data(data);
        desk.json("sample m.toml --out a");
        let text = desk.text("a/regions.csv");
        let rows: Vec<Vec<&str>> = text
            .lines()
            .skip(1)
            .map(|line| line.split(',').collect())
            .collect();
        for (row, (code, mean)) in rows
            .iter()
            .zip([("01003", 5.0), ("'=1+1", 6.0), ("01001", 7.0)])
        {
            assert!(
                row[0] == code && (row[1].parse::<f64>().unwrap() - mean).abs() < 1e-9,
                "{text}"
            );
        }
        assert!(rows.len() == 3 && desk.text("a/report.html").contains("01003"));
    }
    with_data("1002,1\n1001,7\n1003,5\n")
        .refuses("sample m.toml", "line 1: the graph has no region `1002`");
    with_data("1001,1\n1003,7\n1003,5\n")
        .refuses("sample m.toml", "line 3: region `1003` is listed twice");
    with_data("fips,a,b\n1001,4,2\n1003,7,3\n")
        .refuses("sample m.toml", "several columns of numbers: `a`, `b`");
}

#[test]
fn names_in_a_model_file_may_be_in_any_letter_case() {
    let desk = Desk::new();
    let lower = "shape = [4]\nboundary = 'reflect'\n[[term]]\nstencil = 'thin-plate'\n[[term]]\nkernel = 'matern'\nrange = 2\nsmoothness = 1\n";
    desk.write("a.toml", lower)
        .write("b.toml", lower.to_uppercase());
    assert_eq!(
        desk.json("sample a.toml")["log_det"],
        desk.json("sample b.toml")["log_det"]
    );
    desk.write("c.toml", "shape = 2\nShape = 3")
        .refuses("sample c.toml", "written in two ways");
}

#[test]
fn a_doubt_about_a_file_is_recorded_and_its_name_is_part_of_the_run() {
    let desk = Desk::new();
    desk.write("q.csv", "2,-1\n-1,2\n,\n")
        .write("mean.csv", "a;b\n1.234;3\n2.500;4\n");
    let run = desk.json("sample q.csv --mean mean.csv:a --out a");
    assert!(
        run["warnings"][0]
            .as_str()
            .unwrap()
            .contains("decimals or thousands"),
        "{run}"
    );
    desk.refuses(
        "sample q.csv --mean mean.csv:b --out a --resume",
        "have changed",
    );
}
