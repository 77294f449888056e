//! A case as a model file, with the files that it names.

use std::path::{Path, PathBuf};

use gaussdraw::nalgebra::DMatrix;

use crate::generator::case::*;

/// Gives the path of the model file.
pub fn write(case: &Case, folder: &Path) -> PathBuf {
    let mut file = Writer {
        folder,
        case,
        lines: Vec::new(),
    };
    file.sites();
    case.terms.iter().for_each(|term| file.term(term));
    for constraint in &case.constraints {
        file.lines.push("[[constraint]]".into());
        match constraint {
            Constraint::Sum(sum) => file.key("sum", sum),
            Constraint::Rows { matrix, values } => {
                file.matrix("matrix", matrix);
                file.array("values", &[values.len()], values);
            }
        }
    }
    let path = folder.join("model.toml");
    std::fs::write(&path, file.lines.join("\n") + "\n").unwrap();
    path
}

struct Writer<'a> {
    folder: &'a Path,
    case: &'a Case,
    lines: Vec<String>,
}

const COORDINATES: [&str; 3] = ["x", "y", "z"];

impl Writer<'_> {
    /// The debug form of a number, a text or a list of them is valid TOML.
    fn key(&mut self, key: &str, value: &dyn std::fmt::Debug) {
        self.lines.push(format!("{key} = {value:?}"));
    }

    fn file(&mut self, key: &str, extension: &str, content: &[u8]) {
        let name = format!("{key}-{}.{extension}", self.lines.len());
        std::fs::write(self.folder.join(&name), content).unwrap();
        self.key(key, &name);
    }

    fn array(&mut self, key: &str, shape: &[usize], values: &[f64]) {
        let sides: String = shape.iter().map(|side| format!("{side},")).collect();
        let header = format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({sides}), }}");
        let mut bytes = [
            b"\x93NUMPY\x01\x00\x76\x00",
            format!("{header:117}\n").as_bytes(),
        ]
        .concat();
        bytes.extend(values.iter().flat_map(|value| value.to_le_bytes()));
        self.file(key, "npy", &bytes);
    }

    fn matrix(&mut self, key: &str, matrix: &DMatrix<f64>) {
        self.array(
            key,
            &[matrix.nrows(), matrix.ncols()],
            matrix.transpose().as_slice(),
        );
    }

    fn table(&mut self, key: &str, names: &[&str], rows: &[Vec<f64>]) {
        let line =
            |row: &Vec<f64>| Vec::from_iter(row.iter().map(|x| format!("{x:?}"))).join(",") + "\n";
        let text = names.join(",") + "\n" + &String::from_iter(rows.iter().map(line));
        self.file(key, "csv", text.as_bytes());
    }

    fn sites(&mut self) {
        match &self.case.sites {
            Sites::Grid {
                shape,
                origin,
                spacing,
            } => {
                self.key("shape", shape);
                if origin.iter().any(|&x| x != 0.0) || spacing.iter().any(|&x| x != 1.0) {
                    self.key("origin", origin);
                    self.key("spacing", spacing);
                }
            }
            Sites::Scattered(places) => {
                let names = &COORDINATES[..places[0].len()];
                self.table("sites", names, places);
                self.key("coordinates", &names);
            }
        }
        self.key(
            "boundary",
            &format!("{:?}", self.case.boundary).to_lowercase(),
        );
    }

    fn term(&mut self, term: &Term) {
        self.lines.push("[[term]]".into());
        let shape = self.case.sites.shape();
        match term {
            Term::Prior {
                prior,
                centre,
                weight,
            } => {
                self.prior(prior);
                match centre {
                    Centre::Zero => {}
                    Centre::Level(level) => self.key("mean", level),
                    Centre::Mean(mean) => self.array("mean", &shape, mean),
                    Centre::Rhs(rhs) => self.array("rhs", &shape, rhs),
                    Centre::ConstantTrend => self.key("trend", &"constant"),
                    Centre::LinearTrend => self.key("trend", &"linear"),
                }
                self.key("weight", weight);
            }
            Term::Measurement {
                operator,
                data,
                noise,
                noise_mean,
                weight,
            } => {
                match operator {
                    Operator::Identity => {}
                    Operator::Convolution(kernel) => {
                        self.array("convolve", &kernel.shape, &kernel.values)
                    }
                    Operator::BlockMean(block) => self.key("block_mean", block),
                    Operator::Matrix(matrix) => self.matrix("operator", matrix),
                    _ => panic!("a model file cannot state {operator:?}"),
                }
                self.array("data", &data.shape, &data.values);
                match (noise, noise_mean) {
                    (Noise::White(precision), None) => self.key("precision", precision),
                    (Noise::Precisions(each), None) => self.array("precision", &data.shape, each),
                    _ => panic!("a model file cannot state this noise"),
                }
                self.key("weight", weight);
            }
            Term::Points(points) => {
                let names = [&COORDINATES[..self.case.sites.axes()], &["v", "p"]].concat();
                let row =
                    |point: &Point| [&point.place[..], &[point.value, point.precision]].concat();
                self.table("points", &names, &Vec::from_iter(points.iter().map(row)));
                self.key("value", &"v");
                match points
                    .iter()
                    .all(|point| point.precision == points[0].precision)
                {
                    true => self.key("precision", &points[0].precision),
                    false => self.key("precision", &"p"),
                }
            }
        }
    }

    fn prior(&mut self, prior: &Prior) {
        match prior {
            Prior::Laplacian => self.key("stencil", &"laplacian"),
            Prior::Biharmonic => self.key("stencil", &"biharmonic"),
            Prior::ThinPlate => self.key("stencil", &"thin-plate"),
            Prior::WoodGrain => self.key("stencil", &"wood-grain"),
            Prior::Stencil(entries) => self.array("stencil", &entries.shape, &entries.values),
            Prior::Precision(matrix) => self.matrix("matrix", matrix),
            Prior::Covariance(matrix) => self.matrix("covariance", matrix),
            Prior::Graph(adjacency) => {
                self.file("graph", "mtx", matrix_market(adjacency).as_bytes())
            }
            Prior::Penalty(_) => panic!("a model file cannot state a penalty"),
            Prior::Kernel { parts, nugget } => {
                if let [only] = &parts[..] {
                    self.lines.extend(kernel_keys("kernel", only));
                } else {
                    let table = |part| format!("{{ {} }}", kernel_keys("kernel", part).join(", "));
                    let tables = Vec::from_iter(parts.iter().map(table));
                    self.lines.push(format!("kernel = [{}]", tables.join(", ")));
                }
                if *nugget > 0.0 {
                    self.key("nugget", nugget);
                }
            }
            Prior::Spde { kernel, mesh } => {
                self.lines.extend(kernel_keys("spde", kernel));
                let vertices = mesh.vertices.iter().map(|[x, y]| format!("v {x} {y} 0\n"));
                let face = |[a, b, c]: &[usize; 3]| format!("f {} {} {}\n", a + 1, b + 1, c + 1);
                let text = String::from_iter(vertices.chain(mesh.triangles.iter().map(face)));
                self.file("mesh", "obj", text.as_bytes());
                if let Some(Barrier { low, high, share }) = mesh.barrier {
                    let corners = [low, [high[0], low[1]], high, [low[0], high[1]]];
                    self.table("barrier", &COORDINATES[..2], &corners.map(Vec::from));
                    self.key("barrier_range", &share);
                }
            }
        }
    }
}

fn kernel_keys(key: &str, kernel: &Kernel) -> Vec<String> {
    let (name, further) = match kernel.profile {
        Profile::Exponential => ("exponential", None),
        Profile::Gaussian => ("gaussian", None),
        Profile::Matern(smoothness) => ("matern", Some(format!("smoothness = {smoothness:?}"))),
        Profile::Spherical => ("spherical", None),
        Profile::Cubic => ("cubic", None),
        Profile::PoweredExponential(power) => {
            ("powered-exponential", Some(format!("power = {power:?}")))
        }
    };
    let mut keys = vec![
        format!("{key} = {name:?}"),
        format!("range = {:?}", kernel.ranges),
        format!("variance = {:?}", kernel.variance),
    ];
    keys.extend(further);
    keys.extend((!kernel.angles.is_empty()).then(|| format!("angle = {:?}", kernel.angles)));
    keys
}

fn matrix_market(matrix: &DMatrix<f64>) -> String {
    let side = matrix.nrows();
    let entries = matrix.iter().enumerate().filter(|entry| *entry.1 != 0.0);
    let line = |(at, value)| format!("{} {} {value}\n", at % side + 1, at / side + 1);
    let lines: Vec<String> = entries.map(line).collect();
    let header = "%%MatrixMarket matrix coordinate real general";
    format!(
        "{header}\n{side} {side} {}\n{}",
        lines.len(),
        lines.concat()
    )
}
