//! Numbers for jitter. They are no secrets, and a simulation can make them repeat.

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};

thread_local! {
    static STATE: Cell<u64> = Cell::new(RandomState::new().hash_one(0));
}

/// The next number of this thread's SplitMix64 sequence.
pub(crate) fn random() -> u64 {
    let state = STATE.get().wrapping_add(0x9E37_79B9_7F4A_7C15);
    STATE.set(state);
    let mixed = (state ^ state >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    mixed ^ mixed >> 31
}

/// Makes this thread's sequence start again from `seed`, or from nowhere that is known.
#[cfg(feature = "simulation")]
pub(crate) fn seed_random(seed: Option<u64>) {
    STATE.set(seed.unwrap_or_else(|| RandomState::new().hash_one(0)));
}
