//! The reader, and the files of fields in coordinates.

use gaussdraw::Result;
use gaussdraw::geo::Sites;
use gaussdraw::io::{Graph, Reader, read_array, read_graph, write_geotiff};
use gaussdraw::nalgebra::DMatrix;

use super::{MEMBRANE, folder_with};

#[test]
fn a_reader_takes_tables_graphs_and_meshes() -> Result<()> {
    let folder = folder_with(&[
        MEMBRANE[1],
        ("wells.csv", "name,x,depth\nnorth,1,14.5\nsouth,2,12\n"),
        ("map.gal", "0 3 map code\nAB 1\nCD\nCD 2\nAB EF\nEF 1\nCD\n"),
        (
            "square.off",
            "OFF\n4 2 0\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n3 0 1 2\n3 0 2 3\n",
        ),
    ]);
    let path = |name: &str| folder.path().join(name);
    let mut reader = Reader::new();
    assert_eq!(
        reader.array(path("wells.csv:depth"))?.values(),
        [14.5, 12.0]
    );
    let columns = reader.columns(path("wells.csv"), &["depth", "2"])?;
    assert_eq!(columns.values(), [14.5, 1.0, 12.0, 2.0]);
    assert_eq!(reader.field(path("y.csv"), &[4, 3])?.values()[9], 3.0);
    assert_eq!(DMatrix::from(&reader.matrix(path("y.csv"))?)[(3, 0)], 3.0);
    assert!(reader.image(path("missing.png")).is_err());

    let graph: Graph = reader.graph(path("map.gal"))?;
    assert_eq!(graph.codes().unwrap(), ["AB", "CD", "EF"]);
    assert_eq!(graph.adjacency(), &read_graph(path("map.gal"))?);
    assert_eq!(graph.adjacency().nnz(), 4);
    assert_eq!(reader.mesh(path("square.off"))?.vertices()[2], [1.0, 1.0]);
    let _: &[String] = reader.warnings();
    Ok(())
}

#[test]
fn a_geotiff_has_north_up() -> Result<()> {
    let folder = folder_with(&[]);
    let path = folder.path().join("field.tif");
    let grid = Sites::grid(&[3, 2], &[100.0, 200.0], &[10.0, 10.0])?;
    write_geotiff(&path, &grid, Some(28992), &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0])?;
    assert_eq!(read_array(&path)?.values(), [2.0, 4.0, 6.0, 1.0, 3.0, 5.0]);
    Ok(())
}
