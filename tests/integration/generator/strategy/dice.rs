//! The random numbers within one part of a case.

use std::ops::RangeInclusive;

use gaussdraw::nalgebra::DMatrix;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

pub struct Dice(Xoshiro256PlusPlus);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    pub fn chance(&mut self, chance: f64) -> bool {
        self.0.random_bool(chance)
    }

    pub fn count(&mut self, range: RangeInclusive<usize>) -> usize {
        self.0.random_range(range)
    }

    /// Small whole numbers keep ranks and redundancies exact, in either scalar.
    pub fn whole(&mut self, range: RangeInclusive<i32>) -> f64 {
        self.0.random_range(range).into()
    }

    pub fn normal(&mut self) -> f64 {
        self.0.sample(rand_distr::StandardNormal)
    }

    pub fn pick<V: Clone>(&mut self, options: &[V]) -> V {
        options[self.count(0..=options.len() - 1)].clone()
    }

    /// Whole numbers, of which about the share `density` are not zero. No row is all zeros.
    pub fn matrix(&mut self, rows: usize, columns: usize, density: f64) -> DMatrix<f64> {
        const ENTRIES: [f64; 5] = [-2.0, -1.0, 1.0, 2.0, 3.0];
        let entry = |_, _| match self.chance(density) {
            true => self.pick(&ENTRIES),
            false => 0.0,
        };
        let mut matrix = DMatrix::from_fn(rows, columns, entry);
        for row in 0..rows {
            matrix[(row, self.count(0..=columns - 1))] = self.pick(&ENTRIES);
        }
        matrix
    }
}
