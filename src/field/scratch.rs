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

    /// The same, with a buffer that starts on a cache line.
    pub(crate) fn with_aligned<R>(
        &mut self,
        len: usize,
        work: impl FnOnce(&mut [T], &mut Self) -> R,
    ) -> R {
        // The bytes in a cache line of x86-64, and in its widest register.
        const LINE: usize = 64;
        let slack = LINE / size_of::<T>();
        self.with(len + slack, |room, scratch| {
            let skipped = room.as_ptr().align_offset(LINE).min(slack);
            work(&mut room[skipped..][..len], scratch)
        })
    }
}

/// A copy starts empty, since the contents mean nothing.
impl<T> Clone for Scratch<T> {
    fn clone(&self) -> Self {
        Self { idle: Vec::new() }
    }
}
