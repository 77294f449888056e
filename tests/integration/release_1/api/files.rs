//! File formats and problems.
//!
//! Frozen, like all of this folder: if it fails, mend the library.

use gaussdraw::io::*;
use gaussdraw::problems::*;
use gaussdraw::{Dense, ErrorKind, Result, Sampler};

use super::assert_close;

#[test]
fn arrays_are_written_and_read_back() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let [row, whole] = ["row.npy", "whole.npy"].map(|name| folder.path().join(name));
    write_npy(&row, &[2], &[3.0f32, 4.0])?;
    let mut writer = NpyWriter::<f32>::create(&whole, &[2, 2])?;
    writer.append(&[1.0, 2.0])?;
    writer.sync()?;
    // As if the process had been killed.
    std::mem::forget(writer);
    let mut writer = NpyWriter::<f32>::resume(&whole, &[2, 2], 2)?;
    writer.append_file(&row, &[2])?;
    writer.finish()?;

    let array = read_array(&whole)?;
    assert_eq!(array, Array::new(vec![2, 2], vec![1.0, 2.0, 3.0, 4.0])?);
    assert_eq!(array.shape(), [2, 2]);
    assert_eq!(read_matrix(&whole)?.values(), array.values());
    let image: Image = read_image(&whole)?;
    assert_eq!(
        [
            image.frames(),
            image.channels(),
            image.rows(),
            image.columns()
        ],
        [1, 1, 2, 2]
    );
    assert_eq!(image.plane(0, 0), array.into_values());
    assert_eq!(
        read_array(folder.path().join("absent")).unwrap_err().kind(),
        ErrorKind::File
    );
    Ok(())
}

#[test]
fn problems_are_read_from_files() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let [matrix, vector, graph, model] =
        ["q.csv", "v.csv", "g.graph", "m.toml"].map(|name| folder.path().join(name));
    write_atomically(&matrix, b"2,0\n0,4\n")?;
    write_atomically(&vector, b"2\n8\n")?;
    write_atomically(&graph, b"3\n1 1 2\n2 2 1 3\n3 1 2\n")?;
    write_atomically(&model, b"shape = [2]\n[[term]]\ndata = 'v.csv'\n")?;
    assert_eq!(read_graph(&graph)?.nnz(), 4);
    for (role, centre, mean, variances) in [
        (MatrixRole::Precision, Centre::Zero, [0.0, 0.0], [0.5, 0.25]),
        (
            MatrixRole::Precision,
            Centre::Rhs(&vector),
            [1.0, 2.0],
            [0.5, 0.25],
        ),
        (
            MatrixRole::Covariance,
            Centre::Mean(&vector),
            [2.0, 8.0],
            [2.0, 4.0],
        ),
    ] {
        let mut dense =
            Dense::new(Problem::<f64>::from_matrix_file(&matrix, role, centre)?.gaussian())?;
        assert_close(dense.mean()?.as_slice(), &mean, 1e-12);
        assert_close(dense.variances()?.as_slice(), &variances, 1e-12);
    }
    let problem = Problem::<f64>::from_model_file(&model)?;
    assert_eq!(problem.data()[0].values(), [2.0, 8.0]);
    assert!(problem.files().contains(&vector) && problem.truth().is_none());
    Ok(())
}

#[test]
fn named_problems_keep_their_names() -> Result<()> {
    let names = "photo-deblur orieux-2012 feron orieux-notebook thin-plate wood-grain \
                 thin-plate-column wood-grain-column disk points columns rows-columns block-means \
                 volume matern lattice-weak lattice-strong lattice";
    for name in names.split(' ') {
        let named: &Named = NAMED.iter().find(|named| named.name == name).unwrap();
        assert!(named.size > 0 && !named.summary.is_empty());
        assert_eq!(Problem::<f64>::named(name, Some(12))?.shape()[0], 12);
    }
    let experiments: [&str; 3] = Experiment::NAMES;
    let Experiment {
        frames,
        settings,
        truth,
        precision,
        ..
    } = Experiment::named(experiments[0], Some(32))?;
    assert!(frames.len() == 5 && truth.shape() == [32, 32] && precision > 0.0);
    gaussdraw::imaging::Restoration::<f64>::new(&frames, &settings)?;
    let exemplars: [&str; 2] = EXEMPLARS;
    for name in exemplars {
        let image = exemplar(name)?;
        assert_eq!((image.rows(), image.full_scale()), (128, Some(255.0)));
    }
    Ok(())
}
