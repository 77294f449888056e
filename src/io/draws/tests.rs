use std::io::Write;

use super::*;

const GRID: [usize; 2] = [2, 3];

/// What was read: the description, and the draws end to end.
type Found = (Draws, Vec<f64>);

fn read(files: &[&[u8]], grid: &[usize], chain: bool, variables: &[&str]) -> Result<Found> {
    let folder = tempfile::tempdir().unwrap();
    let mut paths = Vec::new();
    for (number, bytes) in files.iter().enumerate() {
        paths.push(folder.path().join(format!("file-{number}")));
        std::fs::write(&paths[number], bytes).unwrap();
    }
    let variables: Vec<String> = variables.iter().map(|&name| name.into()).collect();
    let request = Request {
        grid,
        chain,
        variables: &variables,
    };
    let mut draws = Draws::open(&paths, request)?;
    let mut values = vec![0.0; draws.lengths.iter().sum::<usize>() * shape::len(grid)];
    for few in values.chunks_mut(3 * shape::len(grid)) {
        draws.read(few)?;
    }
    Ok((draws, values))
}

#[track_caller]
fn assert_fails(outcome: Result<Found>, words: &str) {
    let message = outcome.map(drop).unwrap_err().to_string();
    assert!(message.contains(words), "{message}");
}

fn counting(count: usize) -> Vec<f64> {
    (0..count).map(|value| value as f64).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// A file of row-major `values`, stored in either order.
fn npy(descr: &str, fortran: bool, sides: &[usize], values: &[f64]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let lengths: String = sides.iter().map(|side| format!("{side},")).collect();
    let header = format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': ({lengths})}}");
    let length = (header.len() as u16).to_le_bytes();
    let mut bytes = [b"\x93NUMPY\x01\0", &length[..], header.as_bytes()].concat();
    let mut values = values.to_vec();
    if fortran {
        let reversed: Vec<usize> = sides.iter().rev().copied().collect();
        values = npy::to_row_major(&values, &reversed);
    }
    for value in values {
        match descr {
            "<f8" => bytes.extend(value.to_le_bytes()),
            ">f8" => bytes.extend(value.to_be_bytes()),
            "<f4" => bytes.extend((value as f32).to_le_bytes()),
            _ => bytes.extend((value as i16).to_be_bytes()),
        }
    }
    bytes
}

#[test]
fn every_layout_order_and_type_gives_the_same_draws() {
    // With so many draws, the runs of one site are far enough apart to be read by jumps.
    for count in [50, 1200] {
        let rows = counting(count * 6);
        let columns = npy::to_row_major(&rows, &[6, count]);
        let half = count / 2;
        let layouts: [(&[usize], &[f64], &[usize]); 6] = [
            (&[count, 2, 3], &rows, &[count]),
            (&[count, 6], &rows, &[count]),
            (&[2, 3, count], &columns, &[count]),
            (&[6, count], &columns, &[count]),
            (&[2, half, 2, 3], &rows, &[half, half]),
            (&[2, half, 6], &rows, &[half, half]),
        ];
        for (sides, values, lengths) in layouts {
            for descr in ["<f8", ">f8", "<f4", ">i2"] {
                for fortran in [false, true] {
                    let file = npy(descr, fortran, sides, values);
                    for file in [gzip(&file), file] {
                        let (draws, found) = read(&[&file], &GRID, true, &[]).unwrap();
                        assert!(found == rows, "{sides:?} {descr} {fortran}");
                        assert!(draws.lengths == lengths && draws.warnings.is_empty());
                    }
                }
            }
        }
    }
}

#[test]
fn draws_longer_than_the_buffer_and_single_draws_are_read() {
    let values = counting(60_000);
    for (sides, grid) in [(&[2, 30_000][..], &[100, 300]), (&[200, 300], &[200, 300])] {
        for (descr, fortran) in [("<f8", false), ("<f4", false), ("<f4", true)] {
            let file = npy(descr, fortran, sides, &values);
            assert!(read(&[&file], grid, false, &[]).unwrap().1 == values);
        }
    }
}

#[test]
fn files_of_any_format_and_length_follow_one_another() {
    let first = npy("<f8", false, &[2, 2, 3], &counting(12));
    let (draws, values) = read(&[&first, b"12,13,14,15,16,17\n"], &GRID, false, &[]).unwrap();
    assert!(draws.lengths == [2, 1] && !draws.are_chains && values == counting(18));
}

#[test]
fn doubtful_shapes_keep_their_plain_meaning_with_a_warning() {
    for (sides, length, words) in [
        (&[6, 6][..], 6, "either way round"),
        (&[2, 3, 6], 6, "one chain along the last axis"),
        (&[9, 2, 6], 2, "9 chains of 2 draws"),
    ] {
        let file = npy("<f8", false, sides, &counting(shape::len(sides)));
        let (draws, _) = read(&[&file], &GRID, true, &[]).unwrap();
        assert!(draws.lengths[0] == length && draws.warnings[0].contains(words));
    }
}

#[test]
fn bad_arrays_are_refused_by_name() {
    let mut values = counting(48);
    values[40] = f64::INFINITY;
    let file = npy("<f8", false, &[2, 4, 6], &values);
    let gap = "file-0: draw 2 of chain 1, counting from 0, is inf at site (1, 1)";
    assert_fails(read(&[&file], &GRID, true, &[]), gap);
    assert_fails(read(&[&file], &GRID, false, &[]), "add --chain");
    assert_fails(read(&[&file], &[7], true, &[]), "C chains need C×K×7");
    assert_fails(read(&[&file], &GRID, true, &["x"]), "--variable goes with");
    assert_fails(read(&[&file[..200]], &GRID, true, &[]), "claims 48 values");
    assert_fails(read(&[&file[..20]], &GRID, true, &[]), "header is damaged");
    let empty = npy("<f8", false, &[0, 6], &[]);
    assert_fails(read(&[&empty], &GRID, true, &[]), "holds no values");
    assert_fails(read(&[b""], &GRID, true, &[]), "empty");
}

const HEADER: &str = "lp__,stepsize__,tau,x.1.1,x.2.1,x.1.2,x.2.2,x.1.3,x.2.3\n";

/// A run with 3 saved rows of warm-up, and 12 draws whose values count up in row-major order.
fn cmdstan(save_warmup: &str) -> String {
    let mut text = format!(
        "# stan_version_major = 2\n# method = sample (Default)\n#   sample\n\
         #     num_warmup = 5\n#     save_warmup = {save_warmup}\n#     thin = 2\n{HEADER}"
    );
    if matches!(save_warmup, "1" | "true") {
        text += "-9,1,0,9,9,9,9,9,9\n-9,2,0,9,9,9,9,9,9\n-9,0.3,0,9,9,9,9,9,9\n";
    }
    text += "# Adaptation terminated\n# Step size = 0.5\n# 1, 1, 1\n";
    for draw in 0..12 {
        let cells = [0, 3, 1, 4, 2, 5].map(|site| format!("{}.0", 6 * draw + site));
        text += &format!("-7,0.5,nan,{}\n", cells.join(","));
    }
    text + "# \n#  Elapsed Time: 0.1 seconds (Warm-up)\n\n"
}

fn without_comments(text: &str) -> String {
    let rows = text.split_inclusive('\n');
    rows.filter(|line| !line.starts_with('#')).collect()
}

#[test]
fn cmdstan_files_lose_their_warm_up_however_they_were_saved() {
    let brackets = "lp__,stepsize__,tau,x[1,1],x[2,1],\"x[1,2]\",x[2, 2],x[1,3],x[2,3]\n";
    for (save_warmup, warm_up) in [("true", 3), ("1", 3), ("false (Default)", 0), ("0", 0)] {
        let text = cmdstan(save_warmup);
        let european = text.replace(',', ";").replace(".0", ",0");
        let utf16 = text.encode_utf16().flat_map(u16::to_le_bytes);
        for file in [
            gzip(text.as_bytes()),
            utf16.collect(),
            european.into(),
            without_comments(&text).into(),
            format!("\u{feff}{}", without_comments(&text)).into(),
            text.replace("# Adaptation terminated\n", "").into(),
            text.replace('\n', "\r\n").into(),
            text.replace('\n', "\r").into(),
            text.replace(HEADER, brackets).into(),
            text.replacen("-7,", "#DIV/0!,", 1).into(),
            text.into(),
        ] {
            let (draws, values) = read(&[&file], &GRID, false, &[]).unwrap();
            assert_eq!(values, counting(72));
            assert!(draws.are_chains && draws.variables == ["x"] && draws.warm_up == warm_up);
        }
    }
}

#[test]
fn a_running_job_gives_its_whole_rows() {
    let text = cmdstan("true");
    let until = |words| &text.as_bytes()[..text.find(words).unwrap()];
    for cut in ["70.0", ".0\n# \n"] {
        let (draws, _) = read(&[text.as_bytes(), until(cut)], &GRID, false, &[]).unwrap();
        assert!(draws.lengths == [12, 11] && draws.warnings[0].contains("file-1: line 25"));
    }
    assert_fails(
        read(&[until("-9,0.3")], &GRID, false, &[]),
        "all 2 rows are warm-up",
    );
    assert_fails(read(&[until("-9,1")], &GRID, false, &[]), "no draws");
    assert_fails(
        read(&[until("lp__")], &GRID, false, &[]),
        "before its header",
    );
}

#[test]
fn variables_are_chosen_by_shape_or_by_name() {
    let file = b"lp__,a,u.1,u.2,v.2,v.1,w.1,w.2,w.3\n0,1,2,3,5,4,6,7,8\n";
    let draw = |sites, names: &[&str]| read(&[file], &[sites], false, names);
    assert_eq!(draw(3, &[]).unwrap().1, [6.0, 7.0, 8.0]);
    assert_eq!(draw(8, &[]).unwrap().1, counting(9)[1..]);
    assert_eq!(draw(3, &["v", "a"]).unwrap().1, [4.0, 5.0, 1.0]);
    assert_fails(
        draw(2, &[]),
        "`u` (2), `v` (2)\n  Choose one with --variable NAME",
    );
    assert_fails(draw(5, &[]), "draws are of `a`, `u` (2), `v` (2), `w` (3)");
    assert_fails(draw(2, &["w"]), "shape is 2, but the draws are of `w` (3)");
    assert_fails(draw(2, &["y"]), "no variable `y`");
    assert_fails(draw(2, &["a", "a"]), "twice");
    assert_fails(
        read(&[cmdstan("0").as_bytes()], &[3, 2], false, &[]),
        "`x` (2×3)",
    );
}

#[test]
fn a_column_of_chain_numbers_splits_a_file() {
    let file = b"\"\",\"lp__\",\"x[1]\",\".chain\"\n\"1\",0,0,1\n\"2\",0,1,1\n\"3\",0,2,2\n";
    let (draws, values) = read(&[file], &[1], false, &[]).unwrap();
    assert!(draws.lengths == [2, 1] && values == counting(3));
}

#[test]
fn damaged_cmdstan_files_are_refused_by_line() {
    for (text, words) in [
        (
            "lp__,x.1,x.2\n0,1\n0,1,2\n",
            "line 2 has 2 cells, but the header has 3",
        ),
        (
            "lp__,x.1,x.2\n0,1,two\n",
            "line 2, column 3: `two` is not a number",
        ),
        ("lp__,x.1,x.1\n0,1,2\n", "missing or repeated"),
        (
            "lp__,x.1,x.18446744073709551615\n0,1,2\n",
            "missing or repeated",
        ),
        (
            "# method = optimize\nlp__,x.1,x.2\n0,1,2\n",
            "makes no draws",
        ),
    ] {
        assert_fails(read(&[text.as_bytes()], &[2], false, &[]), words);
    }
    let files: [&[u8]; 2] = [b"lp__,x\n0,1\n", b"lp__,y\n0,1\n"];
    assert_fails(read(&files, &[1], false, &[]), "of `x` in an earlier file");
}
