//! Triangle meshes as text: Gmsh's versions 2 and 4.1, Wavefront's OBJ, and OFF.

use std::collections::HashMap;
use std::str::FromStr;

use super::Array;
use super::text::{excerpt, numbered_lines};
use crate::error::{ensure, error};
use crate::geo::Mesh;
use crate::{Error, Result};

/// Gmsh's code for a triangle of three nodes, and those of the points and lines that it also saves.
const TRIANGLE: usize = 2;
const LOWER: [usize; 2] = [1, 15];

/// The vertices by their numbers in the file, and the triangles.
#[derive(Default)]
struct Parts {
    vertices: Vec<(usize, [f64; 3])>,
    triangles: Vec<[usize; 3]>,
}

/// The words of a line, without its comment.
struct Line<'a> {
    number: usize,
    words: Vec<&'a str>,
}

type Lines<'a, 'b> = &'b mut dyn Iterator<Item = Line<'a>>;

impl Line<'_> {
    fn get<V: FromStr>(&self, at: usize) -> Result<V> {
        let word = self
            .words
            .get(at)
            .ok_or_else(|| self.error("a number is missing"))?;
        // OBJ follows a vertex's number with those of its texture and its normal.
        let number = word.split('/').next().unwrap_or(word);
        number.parse().map_err(|_| {
            self.error(&format!(
                "{} is not a number that can stand here",
                excerpt(word)
            ))
        })
    }

    fn place(&self, first: usize) -> Result<[f64; 3]> {
        let height = if self.words.len() > first + 2 {
            self.get(first + 2)?
        } else {
            0.0
        };
        Ok([self.get(first)?, self.get(first + 1)?, height])
    }

    fn corners(&self, first: usize) -> Result<[usize; 3]> {
        Ok([self.get(first)?, self.get(first + 1)?, self.get(first + 2)?])
    }

    fn error(&self, cause: &str) -> Error {
        error!(File, "line {}: {cause}", self.number)
    }

    fn not_a_triangle(&self) -> Error {
        self.error("this element is not a triangle of three vertices")
    }
}

fn next<'a>(lines: Lines<'a, '_>) -> Result<Line<'a>> {
    lines
        .next()
        .ok_or_else(|| error!(File, "the file ends before its mesh does"))
}

pub(super) fn parse(text: &str) -> Result<Mesh> {
    let lines = numbered_lines(text).map(|(number, line)| Line {
        number,
        words: line
            .split('#')
            .next()
            .unwrap_or(line)
            .split_whitespace()
            .collect(),
    });
    let mut lines = lines.filter(|line| !line.words.is_empty()).peekable();
    let mut parts = Parts::default();
    match lines.peek().map(|line| line.words[0]) {
        Some("$MeshFormat") => parts.read_gmsh(&mut lines)?,
        Some("OFF") => parts.read_off(&mut lines)?,
        _ => parts.read_obj(&mut lines)?,
    }
    if parts.triangles.is_empty() {
        return Err(error!(File, "the file holds no triangles")
            .advice("A mesh is a Gmsh, OBJ or OFF file, or two tables."));
    }
    parts.into_mesh()
}

/// A row of coordinates for each vertex, and a row of corners for each triangle, from 0 or from 1.
pub(crate) fn from_tables(vertices: &Array, triangles: &Array) -> Result<Mesh> {
    let (&[count, width @ (2 | 3)], [_, 3]) = (vertices.shape(), triangles.shape()) else {
        return Err(error!(
            Shape,
            "the vertices need two or three columns and the triangles three, but their shapes are {:?} and {:?}",
            vertices.shape(),
            triangles.shape()
        ));
    };
    let corners = triangles.values();
    ensure!(
        corners.iter().all(|&at| at >= 0.0 && at.fract() == 0.0),
        File,
        "the corners of a triangle must be whole numbers"
    );
    let is_from_zero = corners.contains(&0.0);
    ensure!(
        is_from_zero || corners.contains(&(count as f64)),
        File,
        "the triangles use neither vertex 0 nor vertex {count}, so they could count from 0 or from 1"
    );
    let places = vertices
        .values()
        .chunks_exact(width)
        .map(crate::model::padded);
    let parts = Parts {
        vertices: (usize::from(!is_from_zero)..).zip(places).collect(),
        triangles: corners
            .as_chunks::<3>()
            .0
            .iter()
            .map(|corners| corners.map(|at| at as usize))
            .collect(),
    };
    parts.into_mesh()
}

impl Parts {
    fn read_obj(&mut self, lines: Lines) -> Result<()> {
        for line in lines {
            let count = self.vertices.len();
            match line.words[..] {
                ["v", ..] => self.vertices.push((count + 1, line.place(1)?)),
                ["f", _, _, _] => {
                    // A negative number counts back from the last vertex.
                    let corner = |at| {
                        line.get(at).map(|number: isize| {
                            usize::try_from(number)
                                .unwrap_or((count + 1).saturating_add_signed(number))
                        })
                    };
                    self.triangles.push([corner(1)?, corner(2)?, corner(3)?]);
                }
                ["f", ..] => return Err(line.not_a_triangle()),
                _ => {}
            }
        }
        Ok(())
    }

    fn read_off(&mut self, lines: Lines) -> Result<()> {
        let mut counts = next(lines)?;
        counts.words.remove(0);
        if counts.words.is_empty() {
            counts = next(lines)?;
        }
        for vertex in 0..counts.get(0)? {
            self.vertices.push((vertex, next(lines)?.place(0)?));
        }
        for _ in 0..counts.get::<usize>(1)? {
            let line = next(lines)?;
            if line.words[0] != "3" {
                return Err(line.not_a_triangle());
            }
            self.triangles.push(line.corners(1)?);
        }
        Ok(())
    }

    fn read_gmsh(&mut self, lines: Lines) -> Result<()> {
        next(lines)?;
        let format = next(lines)?;
        let has_blocks = match format.words[..] {
            ["4.1", "0", ..] => true,
            [version, "0", ..] if version.starts_with('2') => false,
            _ => return Err(format.error("only Gmsh's ASCII formats 2 and 4.1 are read")),
        };
        while let Some(line) = lines.next() {
            let is_nodes = line.words[0] == "$Nodes";
            if !is_nodes && line.words[0] != "$Elements" {
                continue;
            }
            for _ in 0..next(lines)?.get::<usize>(0)? {
                let line = next(lines)?;
                match (has_blocks, is_nodes) {
                    (false, true) => self.vertices.push((line.get(0)?, line.place(1)?)),
                    (false, false) => {
                        self.add_element(line.get(1)?, &line, 3 + usize::from(line.get::<u8>(2)?))?
                    }
                    (true, true) => {
                        let numbers = (0..line.get::<usize>(3)?).map(|_| next(lines)?.get(0));
                        for number in numbers.collect::<Result<Vec<usize>>>()? {
                            self.vertices.push((number, next(lines)?.place(0)?));
                        }
                    }
                    (true, false) => {
                        for _ in 0..line.get::<usize>(3)? {
                            self.add_element(line.get(2)?, &next(lines)?, 1)?;
                        }
                    }
                }
            }
        }
        Ok(())
    }

    fn add_element(&mut self, kind: usize, line: &Line, first: usize) -> Result<()> {
        match kind {
            TRIANGLE => self.triangles.push(line.corners(first)?),
            _ if LOWER.contains(&kind) => {}
            _ => return Err(line.not_a_triangle()),
        }
        Ok(())
    }

    fn into_mesh(mut self) -> Result<Mesh> {
        let mut numbers: HashMap<usize, Option<usize>> = self
            .triangles
            .iter()
            .flatten()
            .map(|&corner| (corner, None))
            .collect();
        let (count, mut kept) = (self.vertices.len(), Vec::<[f64; 3]>::new());
        for (number, place) in self.vertices {
            if let Some(slot) = numbers.get_mut(&number) {
                *slot = Some(kept.len());
                kept.push(place);
            }
        }
        for corner in self.triangles.iter_mut().flatten() {
            *corner = numbers[corner].ok_or_else(|| {
                error!(
                    File,
                    "a triangle names vertex {corner}, which the file lacks"
                )
            })?;
        }
        ensure!(
            kept.iter().all(|place| place[2] == kept[0][2]),
            Unsupported,
            "the mesh is not flat: its third coordinate varies"
        );
        let unused = (kept.len() < count).then(|| {
            format!(
                "{} of the mesh's {count} vertices are in no triangle, and were left out",
                count - kept.len()
            )
        });
        let vertices = Vec::from_iter(kept.iter().map(|&[x, y, _]| [x, y]));
        Ok(Mesh::new(&vertices, &self.triangles)?.warned(unused))
    }
}
