//! How a run of draws is cut into blocks, and shared among threads.

use super::is_chain;
use crate::{Real, Result, Sampler, memory};

/// The values in a block: enough work to be worth sharing out, in a buffer that stays in cache.
const BLOCK_VALUES: usize = 1 << 18;

/// The most draws in a block, before it is rounded up to whole batches.
const MAX_BLOCK_DRAWS: usize = 256;

/// A batch with more values than this would take more memory than the factor.
pub(crate) const MAX_BATCH_VALUES: usize = 1 << 26;

/// Beyond this, multigrid keeps the threads busy on one draw, and a fork would only add its buffers.
const MANY_SITES: usize = 1 << 21;

/// The draws that are made in one call. Blocks start at multiples of this, so their round-off
/// depends on neither threads nor shards.
pub(crate) fn block_len(sites: usize, batch: usize) -> usize {
    let block = (BLOCK_VALUES / sites)
        .clamp(1, MAX_BLOCK_DRAWS)
        .next_multiple_of(batch);
    if block * sites > MAX_BATCH_VALUES {
        1
    } else {
        block
    }
}

/// The samplers that, with this one, keep the threads busy on so many blocks.
pub(crate) fn forks<T: Real>(
    sampler: &dyn Sampler<T, 1>,
    blocks: usize,
) -> Result<Vec<Box<dyn Sampler<T, 1>>>> {
    let shares_each_draw =
        sampler.shape()[0] > MANY_SITES && sampler.preconditioner_name() == Some("multigrid");
    let workers = match is_chain(sampler) || shares_each_draw {
        true => 1,
        false => rayon::current_num_threads().min(blocks),
    };
    // Batches are large, and the draws do not depend on how many are made at once.
    let workers = match workers > 1 && sampler.batch() > 1 {
        true => 1 + (workers - 1).min(memory::room_for_threads(sampler.shape()[0])),
        false => workers,
    };
    (1..workers).map(|_| sampler.fork()).collect()
}
