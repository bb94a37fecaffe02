//! Which callbacks of a channel's life a handler leaves at their default, so that they need not be
//! called. That matters because every stream of HTTP/2 is a channel.
//!
//! Rust cannot ask whether a method is overridden. So a default body reports that it ran, and the
//! loop remembers that for the next handler of the same type.

use std::ptr;

use super::adapter::Kind;
use super::{Context, Head};

/// How many types of handler a loop remembers. One that is displaced is learnt again.
const REMEMBERED: usize = 64;

#[derive(Clone, Copy)]
pub(super) enum Callback {
    Added,
    Registered,
    Active,
    ReadComplete,
    Inactive,
    Unregistered,
    Removed,
    /// `child_event` for a flush, which a handler does without only by saying so.
    ChildFlush,
}

/// A set of callbacks.
#[derive(Clone, Copy, Default)]
pub(super) struct Skips(u8);

impl Skips {
    pub(super) const ALL: Self = Self(u8::MAX);

    #[inline]
    pub(super) fn common(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    #[inline]
    pub(super) fn has(self, callback: Callback) -> bool {
        self.0 & 1 << callback as u8 != 0
    }

    #[inline]
    pub(super) fn add(&mut self, callback: Callback) {
        self.0 |= 1 << callback as u8;
    }
}

pub(super) struct KnownSkips([Option<(&'static Kind, Skips)>; REMEMBERED]);

impl KnownSkips {
    pub(super) fn new() -> Self {
        Self([None; REMEMBERED])
    }

    #[inline]
    pub(super) fn of(&mut self, kind: &'static Kind) -> &mut Skips {
        let entry = &mut self.0[ptr::from_ref(kind).addr() / align_of::<Kind>() % REMEMBERED];
        entry.take_if(|(known, _)| !ptr::eq(*known, kind));
        &mut entry.get_or_insert((kind, Skips::default())).1
    }
}

impl Context<'_> {
    /// `H` has no `callback` of its own. That says nothing of a handler that only wraps an `H`.
    #[inline]
    pub(super) fn ran_default<H: ?Sized>(&mut self, callback: Callback) {
        let (line, dispatch, _) = self.pipeline.head.parts_mut();
        let slot = &mut line.chain[self.at];
        if !slot.skips.has(callback) && slot.kind.type_id == typeid::of::<H>() {
            slot.skips.add(callback);
            dispatch.known_skips.of(slot.kind).add(callback);
        }
    }
}
