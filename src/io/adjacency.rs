//! The adjacency text of INLA and spam: the number of nodes, then `id degree neighbours…` for each.

use std::collections::BTreeMap;

use nalgebra_sparse::CooMatrix;

use super::text::{excerpt, numbered_lines};
use crate::Result;
use crate::error::{ensure, error};

const SEPARATORS: [char; 4] = [' ', '\t', ',', ';'];

/// A whole number, and the line that it is on.
struct Number {
    line: usize,
    value: usize,
}

/// One node's entry, with nodes numbered as in the file.
struct Node<'a> {
    line: usize,
    id: usize,
    neighbours: &'a [Number],
}

/// Whether the text starts with a lone whole number, and goes on.
pub(super) fn is_adjacency(text: &str) -> bool {
    let mut lines = text
        .lines()
        .map(uncommented)
        .filter(|line| !line.is_empty());
    lines
        .next()
        .is_some_and(|line| line.parse::<usize>().is_ok())
        && lines.next().is_some()
}

fn uncommented(line: &str) -> &str {
    let content = line.split_once('#').map_or(line, |(content, _)| content);
    content.trim_matches(SEPARATORS)
}

/// Nodes may be numbered from 0 or from 1, and come in any order.
pub(super) fn parse(text: &str) -> Result<CooMatrix<f64>> {
    let numbers = whole_numbers(text)?;
    let nodes = split_into_nodes(&numbers)?;
    let count = nodes.len();
    let first = if nodes.iter().any(|node| node.id == 0) {
        0
    } else {
        1
    };
    let index_of = |id: usize, line: usize| {
        ensure!(
            (first..first + count).contains(&id),
            File,
            "line {line}: there is no node {id} among {count} numbered from {first}"
        );
        Ok(id - first)
    };

    let mut is_listed = vec![false; count];
    // Each edge (i, j), with the line of node i.
    let mut edges = BTreeMap::new();
    for Node {
        line,
        id,
        neighbours,
    } in nodes
    {
        let i = index_of(id, line)?;
        ensure!(
            !is_listed[i],
            File,
            "line {line}: node {id} is listed twice"
        );
        is_listed[i] = true;
        for neighbour in neighbours {
            edges.insert((i, index_of(neighbour.value, line)?), line);
        }
    }

    let mut matrix = CooMatrix::new(count, count);
    for (&(i, j), line) in &edges {
        ensure!(
            edges.contains_key(&(j, i)),
            File,
            "line {line}: node {} lists {}, which does not list it back",
            i + first,
            j + first
        );
        matrix.push(i, j, 1.0);
    }
    Ok(matrix)
}

fn whole_numbers(text: &str) -> Result<Vec<Number>> {
    let mut numbers = Vec::new();
    for (line, content) in numbered_lines(text) {
        let words = uncommented(content).split(SEPARATORS);
        for word in words.filter(|word| !word.is_empty()) {
            let Ok(value) = word.parse() else {
                return Err(error!(
                    File,
                    "line {line}: {} is not a whole number",
                    excerpt(word)
                ));
            };
            numbers.push(Number { line, value });
        }
    }
    Ok(numbers)
}

/// As in INLA, a node's list may run over several lines, so only its degree says where it ends.
fn split_into_nodes(numbers: &[Number]) -> Result<Vec<Node<'_>>> {
    let (count, mut rest) = match numbers {
        [count, rest @ ..] => (count.value, rest),
        [] => (0, numbers),
    };
    let mut nodes = Vec::new();
    while let [Number { line, value: id }, ref tail @ ..] = *rest {
        let lists = match tail {
            [degree, tail @ ..] => tail.split_at_checked(degree.value),
            [] => None,
        };
        let Some((neighbours, after)) = lists else {
            return Err(error!(
                File,
                "line {line}: the file ends within the neighbours of node {id}"
            ));
        };
        nodes.push(Node {
            line,
            id,
            neighbours,
        });
        rest = after;
    }
    ensure!(
        nodes.len() == count && count > 0,
        File,
        "the file promises {count} nodes but lists {}; check each node's number of neighbours",
        nodes.len()
    );
    Ok(nodes)
}
