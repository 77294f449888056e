//! Groups CmdStan's columns into variables, and chooses those that are the model's unknowns.

use std::collections::HashMap;

use crate::error::error;
use crate::field::shape;
use crate::io::text::excerpt;
use crate::{Error, Result};

/// The most variables that a message lists.
const MAX_LISTED: usize = 12;

/// The columns that R's `posterior` adds. CmdStan's own end in two underscores.
const BOOKKEEPING: [&str; 3] = [".chain", ".iteration", ".draw"];

/// The variables that make up a draw.
pub struct Choice {
    pub names: Vec<String>,
    /// The column of each site, in row-major order.
    pub columns: Vec<usize>,
}

/// Takes the `wanted` variables. If none is named, takes the only one that fits the grid, or else
/// all of them together.
pub fn choose(header: &[&str], wanted: &[String], grid: &[usize]) -> Result<Choice> {
    let variables = group(header);
    let all: Vec<&Variable> = variables.iter().collect();
    let mut chosen = Vec::new();
    for name in wanted {
        let Some(variable) = variables.iter().find(|variable| variable.name == name) else {
            return Err(error!(Invalid, "there is no variable {}", excerpt(name))
                .advice(format_args!("The file has {}.", list(&all))));
        };
        if chosen.iter().any(|other: &&Variable| other.name == name) {
            return Err(error!(Invalid, "--variable names {} twice", excerpt(name)));
        }
        chosen.push(variable);
    }
    if wanted.is_empty() {
        chosen.extend(all.iter().filter(|variable| fits(&[variable], grid)));
        if chosen.len() > 1 {
            return Err(
                error!(Shape, "several variables fit the model: {}", list(&chosen))
                    .advice("Choose one with --variable NAME."),
            );
        }
        if chosen.is_empty() {
            chosen.clone_from(&all);
        }
    }
    if !fits(&chosen, grid) {
        return Err(misfit(&chosen, grid));
    }
    let names = chosen.iter().map(|variable| variable.name.to_owned());
    let columns = chosen.iter().flat_map(|variable| variable.columns());
    Ok(Choice {
        names: names.collect(),
        columns: columns.collect(),
    })
}

struct Variable<'a> {
    name: &'a str,
    /// The indices and the column of each element. Sorted by indices, they are in row-major order.
    elements: Vec<(Vec<usize>, usize)>,
}

impl Variable<'_> {
    fn columns(&self) -> impl Iterator<Item = usize> {
        self.elements.iter().map(|(_, column)| *column)
    }

    /// The shape, if every element has exactly one column. Stan counts from 1, and Python from 0.
    fn shape(&self) -> Option<Vec<usize>> {
        let (first, _) = self.elements.first()?;
        let (last, _) = self.elements.last()?;
        let base = usize::from(!first.contains(&0));
        let side = |&index: &usize| index.checked_add(1)?.checked_sub(base);
        let sides: Vec<usize> = last.iter().map(side).collect::<Option<_>>()?;
        if shape::len(&sides) != self.elements.len() {
            return None;
        }
        let mut at = vec![0; sides.len()];
        for (indices, _) in &self.elements {
            if !indices.iter().copied().eq(at.iter().map(|at| at + base)) {
                return None;
            }
            shape::advance(&sides, &mut at);
        }
        Some(sides)
    }
}

/// The variables, in the order of their first columns.
fn group<'a>(header: &[&'a str]) -> Vec<Variable<'a>> {
    let mut variables: Vec<Variable> = Vec::new();
    let mut numbers = HashMap::new();
    for (column, label) in header.iter().enumerate() {
        if label.is_empty() || label.ends_with("__") || BOOKKEEPING.contains(label) {
            continue;
        }
        let (name, indices) = split_indices(label).unwrap_or((label, Vec::new()));
        let number = *numbers.entry(name).or_insert(variables.len());
        if number == variables.len() {
            let elements = Vec::new();
            variables.push(Variable { name, elements });
        }
        variables[number].elements.push((indices, column));
    }
    for variable in &mut variables {
        variable.elements.sort_unstable();
    }
    variables
}

/// The name and the indices in `x.1.2` or `x[1,2]`, or in the `x.1.2.` that R makes of the latter.
fn split_indices(label: &str) -> Option<(&str, Vec<usize>)> {
    let (name, rest) = label.split_once(['.', '['])?;
    let indices = rest.trim_end_matches([']', '.']).split(['.', ',']);
    let indices: Option<Vec<usize>> = indices.map(|index| index.trim().parse().ok()).collect();
    Some((name, indices?))
}

/// One variable must have the grid's shape, and several together its number of sites.
fn fits(variables: &[&Variable], grid: &[usize]) -> bool {
    let shapes: Option<Vec<_>> = variables.iter().map(|variable| variable.shape()).collect();
    match shapes.as_deref() {
        None => false,
        Some([only]) => shape::agree(only, grid),
        Some(all) => all.iter().map(|sides| shape::len(sides)).sum::<usize>() == shape::len(grid),
    }
}

fn misfit(variables: &[&Variable], grid: &[usize]) -> Error {
    let error = error!(
        Shape,
        "the model's shape is {}, but the draws are of {}",
        shape::text(grid),
        list(variables)
    );
    if variables.len() > 1 {
        return error
            .advice("Name the variables that make up the model with --variable NAME,NAME.");
    }
    error
}

fn list(variables: &[&Variable]) -> String {
    let describe = |variable: &&Variable| {
        let name = excerpt(variable.name);
        match variable.shape() {
            Some(sides) if sides.is_empty() => name,
            Some(sides) => format!("{name} ({})", shape::text(&sides)),
            None => format!("{name} (with columns missing or repeated)"),
        }
    };
    let listed: Vec<String> = variables.iter().take(MAX_LISTED).map(describe).collect();
    match variables.len() - listed.len() {
        _ if listed.is_empty() => "no variable".into(),
        0 => listed.join(", "),
        more => format!("{} and {more} more", listed.join(", ")),
    }
}
