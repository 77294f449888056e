//! The adjacency text of INLA and spam: the number of nodes, then `id degree neighbours…` for each.

use nalgebra_sparse::CooMatrix;

use super::text::{excerpt, numbered_lines};
use crate::Result;
use crate::error::{ensure, error};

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
    line.split('#')
        .next()
        .unwrap_or(line)
        .trim_matches([' ', '\t', ',', ';'])
}

/// Nodes may be numbered from 0 or from 1, and come in any order. As in INLA, a list may run over several lines.
pub(super) fn parse(text: &str) -> Result<CooMatrix<f64>> {
    let words = numbered_lines(text).flat_map(|(line, text)| {
        uncommented(text)
            .split([' ', '\t', ',', ';'])
            .filter(|word| !word.is_empty())
            .map(move |word| (line, word))
    });
    let number = |(line, word): (usize, &str)| {
        word.parse::<usize>()
            .map(|value| (line, value))
            .map_err(|_| error!(File, "line {line}: {} is not a whole number", excerpt(word)))
    };
    let numbers = words.map(number).collect::<Result<Vec<_>>>()?;
    let (count, mut rest, mut lists) = (
        numbers.first().map_or(0, |first| first.1),
        numbers.get(1..).unwrap_or_default(),
        Vec::new(),
    );
    while let [(line, id), tail @ ..] = rest {
        let listed = tail
            .split_first()
            .and_then(|(degree, tail)| tail.split_at_checked(degree.1));
        let (neighbours, after) = listed.ok_or_else(|| {
            error!(
                File,
                "line {line}: the file ends within the neighbours of node {id}"
            )
        })?;
        lists.push((*line, *id, neighbours));
        rest = after;
    }
    ensure!(
        lists.len() == count && count > 0,
        File,
        "the file promises {count} nodes but lists {}; check each node's number of neighbours",
        lists.len()
    );
    let first = usize::from(lists.iter().all(|list| list.1 > 0));
    let (mut seen, mut edges) = (vec![false; count], std::collections::BTreeMap::new());
    for (line, id, neighbours) in lists {
        let node = |id: usize| {
            id.checked_sub(first)
                .filter(|&node| node < count)
                .ok_or_else(|| {
                    error!(
                        File,
                        "line {line}: there is no node {id} among {count} numbered from {first}"
                    )
                })
        };
        ensure!(
            !std::mem::replace(&mut seen[node(id)?], true),
            File,
            "line {line}: node {id} is listed twice"
        );
        for neighbour in neighbours {
            edges.insert((node(id)?, node(neighbour.1)?), line);
        }
    }
    let mut matrix = CooMatrix::new(count, count);
    for (&(node, other), line) in &edges {
        ensure!(
            edges.contains_key(&(other, node)),
            File,
            "line {line}: node {} lists {}, which does not list it back",
            node + first,
            other + first
        );
        matrix.push(node, other, 1.0);
    }
    Ok(matrix)
}
