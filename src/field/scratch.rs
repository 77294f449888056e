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

    /// Lends this many values of `f64`, whatever the pool's own scalar.
    pub(crate) fn with_f64<R>(&mut self, len: usize, work: impl FnOnce(&mut [f64]) -> R) -> R {
        let own = (len * size_of::<f64>()).div_ceil(size_of::<T>());
        self.with_aligned(own, |room, _| {
            work(&mut bytemuck::cast_slice_mut(room)[..len])
        })
    }

    /// Lets `work` overwrite `out` from `x` in `f64`, with this much room. Only another scalar is
    /// copied.
    pub(crate) fn in_f64(
        &mut self,
        x: &[T],
        out: &mut [T],
        room: usize,
        work: impl FnOnce(&[f64], &mut [f64], &mut [f64]),
    ) {
        if T::NAME == f64::NAME {
            let (x, out) = (bytemuck::cast_slice(x), bytemuck::cast_slice_mut(out));
            return self.with_f64(room, |room| work(x, out, room));
        }
        self.with_f64(x.len() + out.len() + room, |room| {
            let (wide_x, room) = room.split_at_mut(x.len());
            let (wide_out, room) = room.split_at_mut(out.len());
            for (wide, x) in wide_x.iter_mut().zip(x) {
                *wide = x.widen();
            }
            work(wide_x, wide_out, room);
            for (out, &wide) in out.iter_mut().zip(&*wide_out) {
                *out = T::of(wide);
            }
        });
    }
}

/// A copy starts empty, since the contents mean nothing.
impl<T> Clone for Scratch<T> {
    fn clone(&self) -> Self {
        Self { idle: Vec::new() }
    }
}
