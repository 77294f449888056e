//! Graphs: lists of neighbours, lists of edges, or matrices.

mod edges;
mod neighbours;

use std::collections::{BTreeMap, HashMap};

use nalgebra_sparse::{CooMatrix, CsrMatrix};

use super::decode::decode_entries;
use super::request::Request;
use super::sparse;
use super::text::{self, is_numbering};
use crate::Result;
use crate::error::error;

/// A graph, with the codes by which its file knows the nodes.
#[derive(Clone, Debug, PartialEq)]
pub struct Graph {
    pub(super) adjacency: CsrMatrix<f64>,
    codes: Option<Vec<String>>,
}

impl Graph {
    /// The weight of each edge.
    pub fn adjacency(&self) -> &CsrMatrix<f64> {
        &self.adjacency
    }

    /// The code of each node, in the order of the matrix. A graph that was read from a matrix has
    /// none.
    pub fn codes(&self) -> Option<&[String]> {
        self.codes.as_deref()
    }

    /// The same graph, with its nodes in the order of these codes. One whose nodes are merely
    /// numbered is in that order already.
    pub(crate) fn in_order_of(self, order: &[String]) -> Result<Self> {
        let Some(codes) = self
            .codes()
            .filter(|own| !is_numbering(own) && !is_numbering(order))
        else {
            return Ok(self);
        };
        let places: HashMap<&String, usize> = order.iter().zip(0..).collect();
        let place_of = |code: &String| {
            let place = places.get(code).copied();
            place.ok_or_else(|| {
                error!(
                    File,
                    "an earlier graph has no region {}",
                    text::excerpt(code)
                )
            })
        };
        let places: Vec<usize> = codes.iter().map(place_of).collect::<Result<_>>()?;
        let mut entries = CooMatrix::new(order.len(), order.len());
        for (i, j, &weight) in self.adjacency.triplet_iter() {
            entries.push(places[i], places[j], weight);
        }
        Ok(Self {
            adjacency: CsrMatrix::from(&entries),
            codes: Some(order.to_vec()),
        })
    }
}

/// What a list of neighbours or edges holds.
struct Listing {
    codes: Vec<String>,
    /// Each edge in both directions, with its weight.
    edges: BTreeMap<(usize, usize), f64>,
}

pub(super) fn decode(bytes: &[u8], nodes: Option<usize>, request: &mut Request) -> Result<Graph> {
    let (entries, codes) = match listing(bytes, nodes, request)? {
        Some(Listing { codes, edges }) => {
            let mut entries = CooMatrix::new(codes.len(), codes.len());
            for ((i, j), weight) in edges {
                entries.push(i, j, weight);
            }
            (entries, Some(codes))
        }
        None => (decode_entries(bytes, request)?, None),
    };
    Ok(Graph {
        adjacency: sparse::compress(&entries, request.expected)?,
        codes,
    })
}

/// Returns `None` if the file should be read as a matrix.
fn listing(bytes: &[u8], nodes: Option<usize>, request: &mut Request) -> Result<Option<Listing>> {
    text::require_room(bytes)?;
    let text = text::decode_loosely(bytes);
    let is_matrix =
        super::matrix_market::has_banner(&text) || super::harwell_boeing::has_header(&text);
    if is_matrix || request.is_in_memory || text.contains('\0') {
        return Ok(None);
    }
    // Words, codes and edges all take far more room than their text.
    crate::memory::require(48.0 * text.len() as f64, "the graph")?;
    let Some(count) = neighbours::promised_nodes(&text) else {
        return edges::from_table(&text, nodes, request);
    };
    // GAL and GWT start alike.
    match neighbours::parse(&text, count, request) {
        Err(error) if edges::is_gwt(&text) => {
            let outcome = edges::from_gwt(&text, count, request).map(Some);
            outcome.map_err(|as_gwt| error.advice(format_args!("Read as GWT, {as_gwt}")))
        }
        outcome => outcome.map(Some),
    }
}
