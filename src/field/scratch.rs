//! Reusable working memory.

use super::Real;

/// Working buffers that belong to one thread, so that repeated work allocates only the first time.
#[derive(Debug, Default)]
pub struct Scratch<T> {
    /// A stack: nested loans reach the same buffers each time.
    idle: Vec<Vec<T>>,
}

impl<T: Real> Scratch<T> {
    /// An empty pool.
    pub fn new() -> Self {
        Self::default()
    }

    /// Lends `work` a buffer of `len` arbitrary values, and the rest of the pool.
    pub fn with<R>(&mut self, len: usize, work: impl FnOnce(&mut [T], &mut Self) -> R) -> R {
        let mut buffer = self.idle.pop().unwrap_or_default();
        if buffer.len() < len {
            buffer = vec![T::zero(); len];
        }
        let result = work(&mut buffer[..len], self);
        self.idle.push(buffer);
        result
    }
}

/// A copy starts empty, since the contents mean nothing.
impl<T> Clone for Scratch<T> {
    fn clone(&self) -> Self {
        Self { idle: Vec::new() }
    }
}
