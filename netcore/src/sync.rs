//! The primitives that cross-thread protocols are built from. A model checker swaps this one
//! module to explore those protocols unchanged.

pub(crate) use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering, fence};

pub(crate) use parking_lot::Mutex;
