//! Which mistakes have been named.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use parking_lot::Mutex;

/// How many subjects of one kind are printed. Nobody may be reading standard error, and a full
/// pipe would block a loop.
const MOST_PRINTED: usize = 8;
/// How many subjects of one kind are logged, and so remembered.
const MOST_LOGGED: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Novelty {
    AmongTheFirst,
    OneOfMany,
    Known,
}

pub(super) fn note(kind: &'static str, subject: impl Hash) -> Novelty {
    static SEEN: Mutex<BTreeMap<&str, BTreeSet<u64>>> = Mutex::new(BTreeMap::new());
    let subject = BuildHasherDefault::<DefaultHasher>::new().hash_one(subject);
    let mut seen = SEEN.lock();
    let subjects = seen.entry(kind).or_default();
    if subjects.len() == MOST_LOGGED || !subjects.insert(subject) {
        Novelty::Known
    } else if subjects.len() <= MOST_PRINTED {
        Novelty::AmongTheFirst
    } else {
        Novelty::OneOfMany
    }
}
