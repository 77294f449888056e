//! A model as plain numbers. It says nothing of how it is stated to the product, or solved.

use gaussdraw::nalgebra::DMatrix;

pub type Place = Vec<f64>;

#[derive(Clone, Debug)]
pub struct Case {
    pub scalar: Scalar,
    pub statement: Statement,
    pub sites: Sites,
    pub boundary: Boundary,
    pub terms: Vec<Term>,
    pub constraints: Vec<Constraint>,
    /// The names of the features that it uses.
    pub features: Vec<&'static str>,
    /// Chooses the samplers.
    pub seed: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scalar {
    F64,
    F32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Statement {
    ModelFile,
    Builder,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Boundary {
    Reflect,
    Periodic,
    Zero,
}

#[derive(Clone, Debug)]
pub enum Sites {
    Grid {
        shape: Vec<usize>,
        origin: Place,
        spacing: Vec<f64>,
    },
    Scattered(Vec<Place>),
}

/// Values in row-major order.
#[derive(Clone, Debug)]
pub struct Array {
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
}

#[derive(Clone, Debug)]
pub enum Term {
    Prior {
        prior: Prior,
        centre: Centre,
        weight: f64,
    },
    Measurement {
        operator: Operator,
        /// NaN was not measured.
        data: Array,
        noise: Noise,
        noise_mean: Option<Vec<f64>>,
        weight: f64,
    },
    Points(Vec<Point>),
}

#[derive(Clone, Debug)]
pub struct Point {
    pub place: Place,
    pub value: f64,
    pub precision: f64,
}

#[derive(Clone, Debug)]
pub enum Prior {
    Laplacian,
    Biharmonic,
    ThinPlate,
    WoodGrain,
    Stencil(Array),
    Precision(DMatrix<f64>),
    Covariance(DMatrix<f64>),
    /// The adjacency matrix, with each edge once or in both directions.
    Graph(DMatrix<f64>),
    Penalty(Operator),
    Kernel {
        parts: Vec<Kernel>,
        nugget: f64,
    },
    Spde {
        kernel: Kernel,
        mesh: Mesh,
    },
}

#[derive(Clone, Debug)]
pub enum Centre {
    Zero,
    Level(f64),
    Mean(Vec<f64>),
    Rhs(Vec<f64>),
    ConstantTrend,
    LinearTrend,
}

#[derive(Clone, Debug)]
pub struct Kernel {
    pub profile: Profile,
    pub variance: f64,
    /// One for all axes, or one for each principal axis.
    pub ranges: Vec<f64>,
    pub angles: Vec<f64>,
}

#[derive(Clone, Copy, Debug)]
pub enum Profile {
    Exponential,
    Gaussian,
    Matern(f64),
    Spherical,
    Cubic,
    PoweredExponential(f64),
}

#[derive(Clone, Debug)]
pub struct Mesh {
    pub vertices: Vec<[f64; 2]>,
    pub triangles: Vec<[usize; 3]>,
    pub barrier: Option<Barrier>,
}

/// A rectangle, within which the range is multiplied by `share`.
#[derive(Clone, Debug)]
pub struct Barrier {
    pub low: [f64; 2],
    pub high: [f64; 2],
    pub share: f64,
}

#[derive(Clone, Debug)]
pub enum Operator {
    Identity,
    Convolution(Array),
    BlockMean(Vec<usize>),
    Matrix(DMatrix<f64>),
    /// The same, given by two functions.
    Closures(DMatrix<f64>),
    Mask(Vec<bool>),
    /// A convolution, of which every `factor`-th site is kept from `offset` on.
    Decimation {
        kernel: Array,
        factor: Vec<usize>,
        offset: Vec<usize>,
    },
}

#[derive(Clone, Debug)]
pub enum Noise {
    /// Infinity makes the data exact.
    White(f64),
    Precisions(Vec<f64>),
    Covariance(DMatrix<f64>),
    /// Its covariance by lag, periodic over the data's shape.
    Circulant(Array),
}

#[derive(Clone, Debug)]
pub enum Constraint {
    Sum(f64),
    Rows {
        matrix: DMatrix<f64>,
        values: Vec<f64>,
    },
}

impl Scalar {
    pub fn epsilon(self) -> f64 {
        match self {
            Self::F64 => f64::EPSILON,
            Self::F32 => f32::EPSILON.into(),
        }
    }

    pub fn round(self, value: f64) -> f64 {
        match self {
            Self::F64 => value,
            Self::F32 => (value as f32).into(),
        }
    }
}

/// The subscripts of every element of an array, in row-major order.
pub fn subscripts(shape: &[usize]) -> Vec<Vec<usize>> {
    shape.iter().fold(vec![Vec::new()], |heads, &side| {
        let extended = |head: Vec<usize>| (0..side).map(move |at| [&head[..], &[at]].concat());
        heads.into_iter().flat_map(extended).collect()
    })
}

pub fn flat_index(shape: &[usize], at: impl IntoIterator<Item = usize>) -> usize {
    let pairs = shape.iter().zip(at);
    pairs.fold(0, |index, (side, at)| index * side + at)
}

impl Sites {
    /// A grid in pixels.
    pub fn plain(shape: &[usize]) -> Self {
        Self::Grid {
            shape: shape.to_vec(),
            origin: vec![0.0; shape.len()],
            spacing: vec![1.0; shape.len()],
        }
    }

    pub fn shape(&self) -> Vec<usize> {
        match self {
            Self::Grid { shape, .. } => shape.clone(),
            Self::Scattered(places) => vec![places.len()],
        }
    }

    pub fn len(&self) -> usize {
        self.shape().iter().product()
    }

    pub fn axes(&self) -> usize {
        match self {
            Self::Grid { shape, .. } => shape.len(),
            Self::Scattered(places) => places[0].len(),
        }
    }

    pub fn places(&self) -> Vec<Place> {
        match self {
            Self::Grid {
                shape,
                origin,
                spacing,
            } => {
                let place = |at: Vec<usize>| {
                    let along = |axis: usize| origin[axis] + at[axis] as f64 * spacing[axis];
                    (0..shape.len()).map(along).collect()
                };
                subscripts(shape).into_iter().map(place).collect()
            }
            Self::Scattered(places) => places.clone(),
        }
    }
}

impl Case {
    pub fn priors(&self) -> impl Iterator<Item = &Prior> {
        self.terms.iter().filter_map(|term| match term {
            Term::Prior { prior, .. } => Some(prior),
            _ => None,
        })
    }

    pub fn points(&self) -> impl Iterator<Item = &Point> {
        self.terms.iter().flat_map(|term| match term {
            Term::Points(points) => &points[..],
            _ => &[],
        })
    }

    pub fn has_kernel(&self) -> bool {
        self.priors()
            .any(|prior| matches!(prior, Prior::Kernel { .. }))
    }

    /// A kernel is one too.
    pub fn has_covariance(&self) -> bool {
        self.priors()
            .any(|prior| matches!(prior, Prior::Kernel { .. } | Prior::Covariance(_)))
    }

    pub fn mesh(&self) -> Option<&Mesh> {
        self.priors().find_map(|prior| match prior {
            Prior::Spde { mesh, .. } => Some(mesh),
            _ => None,
        })
    }
}
