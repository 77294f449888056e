//! Lists of neighbours and of edges.

use gaussdraw::io::read_graph;

use super::{assert_doubt, assert_fails, read, read_named};

/// The graph is a path through its three nodes in order, with these weights.
#[track_caller]
fn assert_path(text: &str, names: &str, codes: [&str; 3], [a, b]: [f64; 2], doubt: &str) {
    let (graph, warnings) = read_named(text, names, |reader, path| reader.graph(path)).unwrap();
    assert_eq!(graph.codes().unwrap(), codes);
    let path = nalgebra::dmatrix![0.0, a, 0.0; a, 0.0, b; 0.0, b, 0.0];
    assert_eq!(nalgebra::DMatrix::from(graph.adjacency()), path);
    assert_doubt(&warnings, doubt);
}

#[test]
fn neighbours_keep_the_order_of_their_codes_and_numbers_are_sorted() {
    let unit = [1.0; 2];
    assert_path(
        "0 3 layer key\n307 1\n01\n01 2\n307 x\nx 1\n01\n",
        "",
        ["307", "01", "x"],
        unit,
        "",
    );
    assert_path(
        "3\nWake 1\nLee\nLee 2\nWake Ashe\nAshe 1\nLee\n",
        "",
        ["Wake", "Lee", "Ashe"],
        unit,
        "",
    );
    assert_path("3\n2 1 1\n0 1 1\n1 2 0 2\n", "", ["0", "1", "2"], unit, "");
    let nearest = "3\n1 1 2\n2 1 1\n3 1 2\n";
    assert_fails(read(read_graph, nearest), "does not list it back");
    assert_path(nearest, ":symmetric", ["1", "2", "3"], unit, "");
    assert_fails(
        read(read_graph, "2\na 1 b\nb 1 c\n"),
        "line 3: there is no node `c`",
    );
}

#[test]
fn edges_may_be_listed_once_or_twice_with_any_codes() {
    let numbers = ["1", "2", "3"];
    for text in [
        "from,to\n1,2\n2,3\n",
        "Roads of 2024\n\nfrom,to,note\n,,text\n1,2,\n2,3,new\n",
        "# a comment\n1 2\n2 1\n3 2\n",
        "1 2 {}\n2 3 {}\n2 1 {}\n",
        ",source,target\n0,1,2\n1,3,2\n",
    ] {
        assert_path(text, "", numbers, [1.0; 2], "");
    }
    assert_path("1 2\n2 3\n", ":edges", numbers, [1.0; 2], "");
    assert_path(
        "New York,Ohio\nUtah,Ohio\n",
        "",
        ["New York", "Ohio", "Utah"],
        [1.0; 2],
        "",
    );
    assert_path(
        "weight;from;to\n0,5;9;10\n2;10;200\n",
        "",
        ["9", "10", "200"],
        [0.5, 2.0],
        "",
    );
    assert_fails(
        read(read_graph, "i,j,w\n1,2,1\n2,1,3\n"),
        "the weights 1 and 3",
    );
}

#[test]
fn the_third_column_of_gwt_may_be_distances() {
    let text = "0 3 layer key\n7 8 2.5\n8 7 2.5\n8 9 4\n9 8 4\n";
    let codes = ["7", "8", "9"];
    assert_path(text, "", codes, [2.5, 4.0], "distances");
    assert_path(text, ":weights", codes, [2.5, 4.0], "");
    assert_path(text, ":binary", codes, [1.0; 2], "");
    assert_eq!(
        read(read_graph, "0 5 layer key\n1 5 1\n").unwrap().nrows(),
        5
    );
    assert_fails(
        read(read_graph, "0 5 layer key\na b 1\n"),
        "there should be 5",
    );
}

#[test]
fn a_small_square_table_is_a_matrix() {
    for text in ["0,1,0\n1,0,1\n0,1,0\n", "a,b,c\n0,1,0\n1,0,1\n0,1,0\n"] {
        assert_eq!(read(read_graph, text).unwrap().col_indices(), [1, 0, 2, 1]);
    }
    assert_eq!(
        read(read_graph, ",a,b\na,0,1\nb,1,0\n")
            .unwrap()
            .col_indices(),
        [1, 0]
    );
}
