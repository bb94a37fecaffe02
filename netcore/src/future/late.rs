//! Where listeners run once their loop has stopped.

use std::cell::Cell;
use std::sync::LazyLock;

use crate::task::BlockingPool;

/// A listener that tries again at every failure would go on for ever, since the loop never comes
/// back.
const MOST_GENERATIONS: usize = 1000;

thread_local! {
    /// How many late listeners have led to the running one.
    static GENERATION: Cell<usize> = const { Cell::new(0) };
}

/// Runs `listener` on a thread that all late listeners share, in order, and so never on the stack
/// of the call that registered it. Returns false if it is one retry too many.
pub(super) fn run(listener: impl FnOnce() + Send + 'static) -> bool {
    static THREAD: LazyLock<BlockingPool> = LazyLock::new(|| BlockingPool::new(1, usize::MAX));
    let generation = GENERATION.get() + 1;
    if generation <= MOST_GENERATIONS {
        THREAD.run(move || {
            GENERATION.set(generation);
            listener();
            GENERATION.set(0);
        });
    }
    generation <= MOST_GENERATIONS
}
