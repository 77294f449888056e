//! Tree models against dense algebra, and against the formulas as Fieguth prints them.

use gaussdraw::multiscale::*;
use gaussdraw::nalgebra::{DMatrix, DVector, dmatrix, dvector};
use gaussdraw::*;
use proptest::prelude::*;

use crate::support::*;

struct Stated {
    parent: Option<usize>,
    transition: DMatrix<f64>,
    noise: DMatrix<f64>,
    mean: DVector<f64>,
    operator: DMatrix<f64>,
    data: DVector<f64>,
    error: DMatrix<f64>,
}

/// For each node: which earlier one is its parent, and its numbers of values, noises, data and copied values.
type Sizes = (usize, usize, usize, usize, usize);

fn random_tree(sizes: &[Sizes], seed: u64) -> Vec<Stated> {
    let node = |(index, &(parent, size, rank, count, copies)): (usize, &Sizes)| {
        let (parent, seed) = (
            (index > 0).then(|| parent % index),
            seed + 10 * index as u64,
        );
        let inherited = parent.map_or(0, |parent| sizes[parent].1);
        let (mut transition, mut noise) = (
            random_matrix(size, inherited, seed) * 0.6,
            random_matrix(size, rank, seed + 1),
        );
        for row in (0..copies.min(size)).filter(|_| inherited > 0) {
            transition
                .row_mut(row)
                .iter_mut()
                .enumerate()
                .for_each(|(column, value)| *value = f64::from(column == (row * row) % inherited));
            noise.row_mut(row).fill(0.0);
        }
        let data = vector(&normals::<f64>(count, seed + 2))
            .map(|value| if value > 0.8 { f64::NAN } else { value });
        let mean = vector(&normals::<f64>(size, seed + 3)) * f64::from(index == 0);
        Stated {
            parent,
            transition,
            noise,
            mean,
            operator: random_matrix(count, size, seed + 4),
            data,
            error: random_covariance(count, seed + 5),
        }
    };
    sizes.iter().enumerate().map(node).collect()
}

fn model_of(tree: &[Stated]) -> TreeModel {
    let node = |node: &Stated| {
        let covariance = &node.noise * node.noise.transpose();
        let prior = node.parent.map_or(
            Node::root(node.mean.clone(), covariance.clone()),
            |parent| Node::child(parent, node.transition.clone(), covariance),
        );
        prior.measured(node.operator.clone(), node.data.clone(), node.error.clone())
    };
    TreeModel::new(tree.iter().map(node)).unwrap()
}

/// The law of all the states, given the data of the nodes that `used` accepts.
fn dense_posterior(
    tree: &[Stated],
    model: &TreeModel,
    used: impl Fn(usize) -> bool,
) -> (DVector<f64>, DMatrix<f64>) {
    let noises: usize = tree.iter().map(|node| node.noise.ncols()).sum();
    let (mut map, mut first) = (DMatrix::zeros(model.size(), noises + 1), 0);
    for (index, node) in tree.iter().enumerate() {
        let above = node.parent.map_or(0..0, |parent| model.span(parent));
        let mut rows = &node.transition * map.rows(above.start, above.len());
        rows.columns_mut(first, node.noise.ncols())
            .copy_from(&node.noise);
        rows.column_mut(noises).axpy(1.0, &node.mean, 1.0);
        map.rows_mut(model.span(index).start, rows.nrows())
            .copy_from(&rows);
        first += node.noise.ncols();
    }
    let (mut mean, mut covariance) = (
        map.column(noises).into_owned(),
        map.columns(0, noises) * map.columns(0, noises).transpose(),
    );
    for (index, node) in tree.iter().enumerate().filter(|node| used(node.0)) {
        let seen: Vec<usize> = (0..node.data.len())
            .filter(|&row| !node.data[row].is_nan())
            .collect();
        let mut operator = DMatrix::zeros(seen.len(), model.size());
        operator
            .columns_mut(model.span(index).start, node.operator.ncols())
            .copy_from(&node.operator.select_rows(&seen));
        let spread = &operator * &covariance * operator.transpose()
            + node.error.select_rows(&seen).select_columns(&seen);
        let gain = &covariance * operator.transpose() * spread.try_inverse().unwrap();
        mean += &gain * (node.data.select_rows(&seen) - &operator * &mean);
        covariance -= gain * operator * &covariance;
    }
    (mean, covariance)
}

fn block(matrix: &DMatrix<f64>, model: &TreeModel, node: usize) -> DMatrix<f64> {
    let span = model.span(node);
    matrix
        .view((span.start, span.start), (span.len(), span.len()))
        .into_owned()
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn draws_from_random_trees_have_the_dense_posterior(
        mut sizes in prop::collection::vec((0usize..100, 0usize..5, 0usize..5, 0usize..4, 0usize..3), 1..12),
        seed in 0u64..1 << 40,
    ) {
        sizes[0].1 += 1;
        let tree = random_tree(&sizes, seed);
        let model = model_of(&tree);
        let (mut smoother, (mean, covariance)) = (Smoother::<f64>::new(&model).unwrap(), dense_posterior(&tree, &model, |_| true));
        let law = law_of(&mut smoother);
        prop_assert!((law.0 - &mean).amax() < 1e-9 && (law.1 - &covariance).amax() < 1e-9);
        prop_assert!((vector(smoother.variances().unwrap().as_slice()) - covariance.diagonal()).amax() < 1e-9);
        for (node, found) in smoother.error_covariances().iter().enumerate() {
            prop_assert!((found - block(&covariance, &model, node)).norm() < 1e-9);
        }
        let single = Smoother::<f32>::new(&model).unwrap().mean().unwrap();
        prop_assert!((vector(single.as_slice()) - &mean).amax() <= 1e-6 * (1.0 + mean.amax()));
    }
}

/// In (19) and (20), `P̃ᵤ(ps)` must be predicted from the child alone, before its siblings are merged.
#[test]
fn equation_19_fails_with_the_merged_parent_covariance() {
    let mut tree = random_tree(
        &[
            (0, 3, 3, 0, 0),
            (0, 2, 2, 2, 0),
            (0, 3, 3, 3, 0),
            (1, 2, 2, 1, 0),
        ],
        1,
    );
    tree.iter_mut().for_each(|node| node.data.fill(1.0));
    let model = model_of(&tree);
    let given = |nodes: &[usize], node| {
        block(
            &dense_posterior(&tree, &model, |other| nodes.contains(&other)).1,
            &model,
            node,
        )
    };
    let backward =
        given(&[], 0) * tree[1].transition.transpose() * given(&[], 1).try_inverse().unwrap();
    let (filtered, (transition, noise)) = (
        given(&[1, 3], 1),
        Smoother::<f64>::new(&model).unwrap().error_model(1),
    );
    let misfit = |parent: DMatrix<f64>| {
        let printed = &filtered * backward.transpose() * parent.try_inverse().unwrap();
        (
            (&printed - &transition).norm(),
            (&filtered - printed * &backward * &filtered - &noise).norm(),
        )
    };
    let (alone, merged) = (misfit(given(&[1, 3], 0)), misfit(given(&[1, 2, 3], 0)));
    assert!(
        alone.0.max(alone.1) < 1e-10 && merged.0 > 0.01,
        "{alone:?} and {merged:?}"
    );
}

/// The yearly flow of the Nile at Aswan, 1871–1970, in 10⁸ m³ (Cobb, 1978; public domain).
const NILE: [u16; 100] = [
    1120, 1160, 963, 1210, 1160, 1160, 813, 1230, 1370, 1140, 995, 935, 1110, 994, 1020, 960, 1180,
    799, 958, 1140, 1100, 1210, 1150, 1250, 1260, 1220, 1030, 1100, 774, 840, 874, 694, 940, 833,
    701, 916, 692, 1020, 1050, 969, 831, 726, 456, 824, 702, 1120, 1100, 832, 764, 821, 768, 845,
    864, 862, 698, 845, 744, 796, 1040, 759, 781, 865, 845, 944, 984, 897, 822, 1010, 771, 676,
    649, 846, 812, 742, 801, 1040, 860, 874, 848, 890, 744, 749, 838, 1050, 918, 986, 797, 923,
    975, 815, 1020, 906, 901, 1170, 912, 746, 919, 718, 714, 740,
];

#[test]
fn the_niles_local_level_has_its_known_estimates() {
    let level = StateSpace::new(
        dmatrix![1.0],
        dmatrix![1469.1],
        dmatrix![1.0],
        dmatrix![15099.0],
    );
    let mut smoother = Smoother::<f64>::new(
        &level
            .given(&DMatrix::from_iterator(100, 1, NILE.map(f64::from)))
            .unwrap(),
    )
    .unwrap();
    let (mean, variances) = (smoother.mean().unwrap(), smoother.variances().unwrap());
    for (year, expected) in [
        (1871, [1111.668319, 4032.157942]),
        (1898, [999.585219, 2326.756958]),
        (1970, [798.370293, 4032.157942]),
    ] {
        assert!(
            (mean[[year - 1871]] - expected[0])
                .abs()
                .max((variances[[year - 1871]] - expected[1]).abs())
                < 1e-6,
            "{year}"
        );
    }
}

/// A trend whose level has no noise of its own is a penalty on second differences, so the two paths can be compared.
#[test]
fn a_flat_start_with_gaps_and_singular_noise_matches_the_precision_path() {
    for variance in [0.5, 1e-12] {
        let data = vector(&normals::<f64>(40, 1))
            .map_with_location(|time, _, value| if time % 7 < 3 { f64::NAN } else { value });
        let trend = StateSpace::new(
            dmatrix![1.0, 1.0; 0.0, 1.0],
            dmatrix![0.0, 0.0; 0.0, 0.1],
            dmatrix![1.0, 0.0],
            dmatrix![variance],
        );
        let law = law_of(
            &mut Smoother::new(
                &trend
                    .given(&DMatrix::from_column_slice(40, 1, data.as_slice()))
                    .unwrap(),
            )
            .unwrap(),
        );
        let curvature =
            operator::Convolution::valid(Grid::vector(40), &vec![1.0, -2.0, 1.0].into()).unwrap();
        let spline = Gaussian::on(Grid::vector(40))
            .prior(Term::penalty(curvature).weighted(10.0))
            .observe(operator::Identity::new([40]), &data, 1.0 / variance);
        let (expected, levels) = (
            law_of(&mut Tree::new(&spline.build().unwrap()).unwrap()),
            (0..80).step_by(2).collect::<Vec<_>>(),
        );
        assert_close(
            law.0.select_rows(&levels).as_slice(),
            expected.0.as_slice(),
            1e-9,
            "mean",
        );
        assert_close(
            law.1
                .select_rows(&levels)
                .select_columns(&levels)
                .as_slice(),
            expected.1.as_slice(),
            1e-9,
            "covariance",
        );
    }
}

#[test]
fn a_long_chain_needs_no_deep_stack() {
    let walk = StateSpace::new(dmatrix![0.5], dmatrix![0.75], dmatrix![1.0], dmatrix![1.0])
        .starting_from(dvector![0.0], dmatrix![1.0]);
    let variances =
        Smoother::<f64>::new(&walk.given(&DMatrix::repeat(100_000, 1, f64::NAN)).unwrap())
            .unwrap()
            .variances()
            .unwrap();
    assert!(
        variances
            .as_slice()
            .iter()
            .all(|variance| (variance - 1.0).abs() < 1e-12)
    );
}

#[test]
fn a_bad_tree_is_refused_with_its_node() {
    let (root, one) = (|| Node::flat_root(1), || dmatrix![1.0]);
    let child = |parent| Node::child(parent, one(), one());
    refused(
        TreeModel::new([root(), Node::child(0, dmatrix![1.0, 2.0], one())]),
        ErrorKind::Shape,
        "node 1: the transition is 1×2",
    );
    refused(
        TreeModel::new([root(), Node::child(0, one(), DMatrix::identity(2, 2))]),
        ErrorKind::Shape,
        "node 1: the covariance is 2×2",
    );
    refused(
        TreeModel::new([root().measured(one(), dvector![1.0, 2.0], one())]),
        ErrorKind::Shape,
        "node 0: the measurement's operator",
    );
    refused(
        TreeModel::new([root(), child(2), child(2), child(1)]),
        ErrorKind::Invalid,
        "node 2: it is its own ancestor",
    );
    refused(
        TreeModel::new([root(), child(7)]),
        ErrorKind::Invalid,
        "node 1: its parent 7",
    );
    refused(
        TreeModel::new([root(), child(0), Node::child(1, one(), dmatrix![-1.0])]),
        ErrorKind::NotPositiveDefinite,
        "node 2: the covariance is not positive semi",
    );
    refused(
        Smoother::<f64>::new(&TreeModel::new([child(1), root()]).unwrap()),
        ErrorKind::NotPositiveDefinite,
        "node 1: the data leave",
    );
}
