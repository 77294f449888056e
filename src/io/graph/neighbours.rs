//! Lists of neighbours: the number of nodes, then `id degree neighbours…` for each.
//!
//! INLA and spam number the nodes. In GeoDa's and spdep's GAL they may have any codes, and the
//! first line may be `0 nodes layer key`.

use std::collections::{BTreeMap, HashMap};

use super::Listing;
use crate::Result;
use crate::error::{ensure, error};
use crate::io::request::Request;
use crate::io::text::{excerpt, numbered_lines};

const SEPARATORS: [char; 4] = [' ', '\t', ',', ';'];

/// A word, and the line that it is on.
#[derive(Clone, Copy)]
struct Word<'a> {
    line: usize,
    text: &'a str,
}

/// One node's entry, with nodes named as in the file.
struct Node<'a> {
    id: Word<'a>,
    neighbours: &'a [Word<'a>],
}

/// The words of each line that has any, after its number.
pub(super) fn lines(text: &str) -> impl Iterator<Item = (usize, Vec<&str>)> {
    let words = numbered_lines(text).map(|(number, line)| {
        let content = line.split_once('#').map_or(line, |(content, _)| content);
        let words = content.split(SEPARATORS).map(|word| word.trim_matches('"'));
        (
            number,
            words.filter(|word| !word.is_empty()).collect::<Vec<_>>(),
        )
    });
    words.filter(|(_, words)| !words.is_empty())
}

/// The number of nodes, if the text starts by giving it, and goes on.
pub(super) fn promised_nodes(text: &str) -> Option<usize> {
    let mut lines = lines(text);
    let (first, _second) = (lines.next()?.1, lines.next()?);
    match first[..] {
        [count] => count.parse().ok(),
        ["0", count, .., key] if key.parse::<f64>().is_err() && !key.ends_with('}') => {
            count.parse().ok()
        }
        _ => None,
    }
}

/// Nodes that are numbered from 0 or from 1 are put in that order, and others keep the file's.
pub(super) fn parse(text: &str, count: usize, request: &mut Request) -> Result<Listing> {
    let mut words = Vec::new();
    for (line, texts) in lines(text).skip(1) {
        words.extend(texts.into_iter().map(|text| Word { line, text }));
    }
    let mut nodes = split_into_nodes(&words, count)?;
    let number = |node: &Node| node.id.text.parse::<usize>().ok();
    let is_numbered = nodes
        .iter()
        .all(|node| number(node).is_some_and(|id| id <= count));
    if is_numbered {
        nodes.sort_by_key(number);
    }
    // Among numbers, `07` is `7`.
    let key = |word: Word<'_>| match word.text.parse::<usize>() {
        Ok(number) if is_numbered => number.to_string(),
        _ => word.text.to_owned(),
    };
    let mut places = HashMap::new();
    for (place, Node { id, .. }) in nodes.iter().enumerate() {
        let is_new = places.insert(key(*id), place).is_none();
        ensure!(
            is_new,
            File,
            "line {}: node {} is listed twice",
            id.line,
            excerpt(id.text)
        );
    }
    let mut edges = BTreeMap::new();
    for (i, node) in nodes.iter().enumerate() {
        for &neighbour in node.neighbours {
            let Some(&j) = places.get(&key(neighbour)) else {
                return Err(error!(
                    File,
                    "line {}: there is no node {} among the {count} that are listed",
                    neighbour.line,
                    excerpt(neighbour.text)
                ));
            };
            edges.insert((i, j), 1.0);
        }
    }

    let one_way: Vec<(usize, usize)> = edges
        .keys()
        .copied()
        .filter(|&(i, j)| !edges.contains_key(&(j, i)))
        .collect();
    if !request.take("symmetric")
        && let Some(&(i, j)) = one_way.first()
    {
        let (from, to) = (nodes[i].id, nodes[j].id);
        return Err(error!(
            File,
            "line {}: node {} lists {}, which does not list it back",
            from.line,
            excerpt(from.text),
            excerpt(to.text)
        )
        .advice(
            "To join two nodes if either lists the other, add `:symmetric` to the file's name.",
        ));
    }
    edges.extend(one_way.into_iter().map(|(i, j)| ((j, i), 1.0)));
    let codes = nodes.iter().map(|node| key(node.id)).collect();
    Ok(Listing { codes, edges })
}

/// As in INLA, a node's list may run over several lines, so only its degree says where it ends.
fn split_into_nodes<'a>(mut rest: &'a [Word<'a>], count: usize) -> Result<Vec<Node<'a>>> {
    let mut nodes = Vec::new();
    while let [id, ref tail @ ..] = *rest {
        let lists = match tail {
            [Word { line, text }, tail @ ..] => match text.parse() {
                Ok(degree) => tail.split_at_checked(degree),
                Err(_) => {
                    return Err(error!(
                        File,
                        "line {line}: {} is not a whole number",
                        excerpt(text)
                    ));
                }
            },
            [] => None,
        };
        let Some((neighbours, after)) = lists else {
            return Err(error!(
                File,
                "line {}: the file ends within the neighbours of node {}",
                id.line,
                excerpt(id.text)
            ));
        };
        nodes.push(Node { id, neighbours });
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
