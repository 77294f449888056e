//! Lists of edges: two codes to a line, and perhaps a weight. GeoDa's GWT has a line of counts first.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{Listing, neighbours};
use crate::error::{ensure, error};
use crate::io::request::Request;
use crate::io::table;
use crate::io::text::{excerpt, parse_number};
use crate::{Result, memory};

/// What spdep, libpysal, networkx, igraph and Gephi call an edge's two ends.
const END_NAMES: [[&str; 2]; 13] = [
    ["from", "to"],
    ["source", "target"],
    ["focal", "neighbor"],
    ["region", "neighbour"],
    ["origin", "destination"],
    ["src", "dst"],
    ["node1", "node2"],
    ["id1", "id2"],
    ["from_id", "to_id"],
    ["row", "col"],
    ["start", "end"],
    ["i", "j"],
    ["u", "v"],
];

const WEIGHT_NAMES: [&str; 3] = ["weight", "weights", "w"];

struct Edge<'a> {
    line: usize,
    ends: [&'a str; 2],
    weight: Option<&'a str>,
}

pub(super) fn is_gwt(text: &str) -> bool {
    let mut lines = neighbours::lines(text).skip(1).peekable();
    // An INLA file with a slip can have three words to a line too, but then `1 1 2` is a loop.
    let has_long_header = neighbours::lines(text)
        .next()
        .is_some_and(|(_, words)| words.len() > 1);
    lines.peek().is_some()
        && lines.all(|(_, words)| words.len() == 3 && (has_long_header || words[0] != words[1]))
}

pub(super) fn from_gwt(text: &str, nodes: usize, request: &mut Request) -> Result<Listing> {
    let edge = |(line, words): (usize, Vec<_>)| Edge {
        line,
        ends: [words[0], words[1]],
        weight: Some(words[2]),
    };
    let edges: Vec<Edge> = neighbours::lines(text).skip(1).map(edge).collect();
    let doubt = "GeoDa writes distances there";
    join(&edges, Some(nodes), Some(doubt), request)
}

/// Returns `None` if the table is a matrix.
pub(super) fn from_table(
    text: &str,
    nodes: Option<usize>,
    request: &mut Request,
) -> Result<Option<Listing>> {
    let is_asked = request.take("edges");
    let mut rows = table::words(text)?;
    drop_titles(&mut rows);
    let Some((_, first)) = rows.first() else {
        return Ok(None);
    };
    let named_ends = ends_named_in(first);
    let mut width = rows.iter().map(|row| row.1.len()).max().unwrap_or(0);
    // R and pandas put row labels first, and networkx an empty dictionary last.
    let has_labels = first[0].is_empty() && width > 2;
    if rows.iter().all(|row| {
        row.1
            .last()
            .is_some_and(|cell| cell == "{}" || cell.is_empty())
    }) {
        width -= 1;
    }
    let start = usize::from(has_labels);
    let has_header = named_ends.is_some() || has_labels || is_header(first, &rows[1..]);
    let body = &rows[usize::from(has_header)..];
    let could_be_matrix = nodes.map_or(body.len() + 1 >= width, |nodes| body.len() == nodes)
        && body.len() <= width
        && body.iter().all(|row| {
            row.1
                .iter()
                .skip(width - body.len())
                .all(|cell| table::is_value(cell))
        });
    let is_narrow = (2..=3).contains(&(width - start));
    if !(is_asked || named_ends.is_some() || (is_narrow && !could_be_matrix)) {
        return Ok(None);
    }

    let ends = named_ends.unwrap_or([start, start + 1]);
    let named_weight = WEIGHT_NAMES
        .iter()
        .find_map(|name| column_named(first, name).filter(|_| has_header));
    let third = (start + 2 < width && is_narrow && ends == [start, start + 1]).then_some(start + 2);
    let is_numeric = |&column: &usize| {
        body.iter().any(|row| {
            row.1
                .get(column)
                .is_some_and(|cell| !cell.is_empty() && table::is_value(cell))
        })
    };
    let weight = named_weight.or(third.filter(is_numeric));
    let mut edges = Vec::new();
    for (line, cells) in body {
        let cell = |column: usize| cells.get(column).map_or("", String::as_str);
        let ends = ends.map(cell);
        ensure!(
            !ends.contains(&""),
            File,
            "line {line}: an edge needs two nodes"
        );
        edges.push(Edge {
            line: *line,
            ends,
            weight: weight.map(cell),
        });
    }
    let doubt = (has_header && named_weight.is_none()).then_some("it is not called `weight`");
    join(&edges, nodes, doubt, request).map(Some)
}

fn column_named(header: &[String], name: &str) -> Option<usize> {
    header
        .iter()
        .position(|cell| cell.eq_ignore_ascii_case(name))
}

fn ends_named_in(header: &[String]) -> Option<[usize; 2]> {
    END_NAMES
        .iter()
        .find_map(|[from, to]| Some([column_named(header, from)?, column_named(header, to)?]))
}

/// Drops what stands above a header that names the ends, and a row of units below it.
fn drop_titles(rows: &mut Vec<(usize, Vec<String>)>) {
    let mut top = rows.iter().take(table::HEADING_ROWS).enumerate();
    let Some((header, ends)) = top.find_map(|(at, row)| Some((at, ends_named_in(&row.1)?))) else {
        return;
    };
    rows.drain(..header);
    let has_no_ends = |cells: &[String]| {
        ends.iter()
            .all(|&end| cells.get(end).is_none_or(String::is_empty))
    };
    if rows.get(1).is_some_and(|row| has_no_ends(&row.1)) {
        rows.remove(1);
    }
}

/// Whether the first row has words where all others have numbers.
fn is_header(first: &[String], rest: &[(usize, Vec<String>)]) -> bool {
    let is_numeric = |column: usize| {
        rest.iter()
            .all(|row| row.1.get(column).is_some_and(|cell| table::is_value(cell)))
    };
    !rest.is_empty()
        && (0..first.len().min(4))
            .any(|column| !table::is_value(&first[column]) && is_numeric(column))
}

/// An edge may be listed in either direction, or in both with one weight.
fn join(
    edges: &[Edge],
    nodes: Option<usize>,
    doubt: Option<&str>,
    request: &mut Request,
) -> Result<Listing> {
    let codes = codes_of(edges, nodes, request)?;
    let places: HashMap<&str, usize> = codes.iter().map(String::as_str).zip(0..).collect();
    let has_weights = request.take_either("weights", "binary");
    // Every edge counts in both directions anyway.
    request.take("symmetric");
    let mut weights = BTreeMap::new();
    for Edge { line, ends, weight } in edges {
        let weight = match weight.filter(|_| has_weights != Some(false)) {
            Some(word) => parse_number(&word.replace(',', "."))
                .ok_or_else(|| error!(File, "line {line}: {} is not a weight", excerpt(word)))?,
            None => 1.0,
        };
        let [i, j] = ends.map(|code| places[whole_number(code)]);
        let earlier = weights.insert((i, j), weight);
        weights.insert((j, i), weight);
        if let Some(other) = earlier.filter(|&other| other != weight) {
            return Err(error!(
                File,
                "line {line}: the edge between {} and {} has the weights {other} and {weight}",
                excerpt(ends[0]),
                excerpt(ends[1])
            )
            .advice("A graph's weights must be symmetric. To ignore them, add `:binary` to the file's name."));
        }
    }
    if let Some(doubt) =
        doubt.filter(|_| has_weights.is_none() && weights.values().any(|&w| w != 1.0))
    {
        request.warn(format_args!(
            "the third column was read as weights, but {doubt}. Add `:weights` to the file's name \
             to confirm them, or `:binary` to ignore them."
        ));
    }
    Ok(Listing {
        codes,
        edges: weights,
    })
}

/// `3.0` is how `savetxt` and pandas may write node 3.
fn whole_number(code: &str) -> &str {
    code.strip_suffix(".0")
        .filter(|digits| digits.parse::<u64>().is_ok())
        .unwrap_or(code)
}

/// The nodes in order: by number if they are numbers, and otherwise by alphabet.
fn codes_of(edges: &[Edge], nodes: Option<usize>, request: &mut Request) -> Result<Vec<String>> {
    let first = request.take_value::<u64>("first");
    let found: BTreeSet<&str> = edges
        .iter()
        .flat_map(|edge| edge.ends)
        .map(whole_number)
        .collect();
    let mut codes: Vec<String> = found.into_iter().map(String::from).collect();
    let number = |code: &String| code.parse::<u64>().ok();
    codes.sort_by_cached_key(number);
    ensure!(!codes.is_empty(), File, "there are no edges");
    let count = nodes.unwrap_or(codes.len());
    if codes.len() == count {
        return Ok(codes);
    }
    // Nodes without neighbours are known only where all nodes are numbered.
    let is_plain = |code: &String| number(code).is_some_and(|number| number.to_string() == *code);
    let [least, greatest] =
        [&codes[0], &codes[codes.len() - 1]].map(|code| number(code).unwrap_or(u64::MAX));
    let start = first.unwrap_or(least.min(1));
    if !(codes.iter().all(is_plain) && start <= least && greatest - start < count as u64) {
        return Err(error!(
            File,
            "the edges join {} nodes, but there should be {count}",
            codes.len()
        )
        .advice("If some have no neighbours, number the nodes from 1, or save the graph as GAL."));
    }
    if first.is_none() && least > 0 && greatest < count as u64 {
        request.warn(
            "the nodes were taken to be numbered from 1, though they could be from 0. Add \
             `:first=0` or `:first=1` to the file's name to say which.",
        );
    }
    memory::require(200.0 * count as f64, &format!("a graph of {count} nodes"))?;
    Ok((start..)
        .take(count)
        .map(|number| number.to_string())
        .collect())
}
