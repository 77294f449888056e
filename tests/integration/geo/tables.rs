//! Columns by name, and meshes, as users save them.

use gaussdraw::io::Reader;
use gaussdraw::{ErrorKind, Result};

use crate::support::refused;

fn saved(text: &str) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    file
}

fn columns(text: &str, names: &[&str]) -> Result<Vec<f64>> {
    Ok(Reader::new().columns(saved(text), names)?.into_values())
}

#[test]
fn columns_are_found_whatever_is_around_them() {
    for text in [
        "\"id\",\"zinc\",\"y\",\"x\"\n\"a, b\",3.5,2,1\n\"c\",6,5,4\n",
        "X;Y;Zinc;note\r\nm;m;ppm;\r\n1;2;3,5;<5\r\n4;5;6;\r\nSource: survey of 2024;;;\r\n",
        "x,y,zinc,note\n1,2,3.5,\n4,5,6,clay; wet\n",
        "# made by numpy\n# x y zinc\n1.0e0 2.0e0 3.5e0\n4 5 6\n",
        "\"x\" \"y\" \"zinc\"\n\"a\" 1 2 3.5\n\"b\" 4 5 6\n",
        "Survey 7, 2024\n\nx\ty\tzinc\n1\t2\t3.5\nx\ty\tzinc\n4\t5\t6\n\t\t\n",
        "wells\n4\nzinc\nx\ny\nlead\n3.5 1 2 0\n6 4 5 0\n",
    ] {
        assert_eq!(
            columns(text, &["x", "y", "zinc"]).unwrap(),
            [1.0, 2.0, 3.5, 4.0, 5.0, 6.0],
            "{text}"
        );
    }
    assert_eq!(
        columns("1 2 3\n4 5 6\n", &["3", "1"]).unwrap(),
        [3.0, 1.0, 6.0, 4.0]
    );
}

#[test]
fn columns_that_could_be_the_wrong_ones_are_refused() {
    for (text, words) in [
        ("x,y,lead\n1,2,3\n", "there is no column `zinc`"),
        ("1,2,3\n4,5,6\n", "have no names"),
        ("x,y,zinc,zinc\n1,2,3,4\n", "2 columns are named"),
        ("site x y zinc\na 1 2 3\nwell 7 4 5 6\n", "line 3"),
        ("x y zinc lead\n1 2 3 4\n4 5 6\n", "line 3"),
        ("x,y,zinc\n1,2,3,5\n7,3,4,5\n", "line 2"),
        ("x,y,zinc\n1,2,<0.5\n", "A bound is no measurement"),
    ] {
        refused(columns(text, &["x", "y", "zinc"]), ErrorKind::File, words);
    }
}

#[test]
fn one_mesh_reads_alike_from_each_format() {
    for text in [
        "# a square\nv 0 0 0\nv 9 9 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nvn 0 0 1\nf 1//1 3//1 4//1\nf 1 -2 -1\n",
        "OFF\r\n4 2 0\r\n0 0 0\r\n1 0 0\r\n1 1 0\r\n0 1 0\r\n3 0 1 2\r\n3 0 2 3\r\n",
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n5 1 1 0\n7 0 1 0\n$EndNodes\n\
         $Elements\n3\n1 1 2 0 1 1 2\n2 2 2 0 1 1 2 5\n3 2 2 0 1 1 5 7\n$EndElements\n",
        "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n2 4 1 4\n0 1 0 1\n1\n0 0 0\n2 1 0 3\n2\n3\n4\n1 0 0\n1 1 0\n0 1 0\n\
         $EndNodes\n$Elements\n2 3 1 3\n0 1 15 1\n1 1\n2 1 2 2\n2 1 2 3\n3 1 3 4\n$EndElements\n",
    ] {
        let mesh = Reader::new().mesh(saved(text)).unwrap();
        assert_eq!(
            mesh.vertices(),
            [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]]
        );
        assert_eq!(mesh.triangles(), [[0, 1, 2], [0, 2, 3]]);
    }
    for (text, words) in [
        ("OFF\n99999999999 1 0\n0 0 0\n", "ends before"),
        ("v 0 0\nf 1 2 3\n", "vertex 2"),
        ("f 1 2 3 4\n", "not a triangle"),
    ] {
        refused(Reader::new().mesh(saved(text)), ErrorKind::File, words);
    }
}
