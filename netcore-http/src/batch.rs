//! Making sure that every run of messages ends in a `read_complete`.

use netcore::Context;

/// Tells whether the messages that a handler fires are followed by a `read_complete` from the head.
/// Those that waited for a response to end, or for the channel to be writable, are not.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Batch {
    #[default]
    Closed,
    Open,
    /// A message was fired outside any batch.
    Owed,
}

impl Batch {
    /// Returns whether the handler must come back to [`settle`](Self::settle).
    #[inline]
    pub(crate) fn fired(&mut self) -> bool {
        if *self == Self::Closed {
            *self = Self::Owed;
        }
        *self == Self::Owed
    }

    #[inline]
    pub(crate) fn settle(&mut self, ctx: &mut Context<'_>) {
        if *self == Self::Owed {
            *self = Self::Closed;
            ctx.fire_read_complete();
        }
    }
}
