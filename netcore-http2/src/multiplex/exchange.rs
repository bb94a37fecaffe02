//! One stream's child channel, and the inbound messages on their way to it.

use std::mem;

use bytes::Bytes;
use netcore::{ChildId, Context, Message, Promise};

use crate::StreamId;

/// Each message that waits in a paused channel costs far more than a byte. So beyond this many,
/// data is joined, and the window bounds memory however small the peer's frames are.
const MOST_PIECES_WAITING: u8 = 32;

pub(super) enum Phase {
    /// A client's stream that has no id yet, with what its channel has written.
    Unsent(Vec<(Message, Promise)>),
    Open(StreamId),
    /// The stream has closed, and the channel is about to.
    Over,
}

pub(super) struct Exchange {
    pub(super) child: ChildId,
    pub(super) phase: Phase,
    /// The response is written, so the rest of the request is dropped.
    pub(super) answered: bool,
    /// An empty piece is on its way to the channel, to learn when that wants the body.
    pub(super) probing: bool,
    /// The weight of the writes that end its message, which have left if the stream drops nothing.
    pub(super) last_weight: usize,
    pieces_waiting: u8,
    joined: Vec<u8>,
}

impl Exchange {
    #[inline]
    pub(super) fn new(child: ChildId, phase: Phase) -> Self {
        Self {
            child,
            phase,
            answered: false,
            probing: false,
            last_weight: 0,
            pieces_waiting: 0,
            joined: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn deliver(&mut self, ctx: &mut Context<'_>, message: Message, credit: usize) {
        match message.downcast_ref::<Bytes>() {
            Some(data) if self.pieces_waiting >= MOST_PIECES_WAITING => {
                self.joined.extend_from_slice(data)
            }
            _ => {
                self.deliver_joined(ctx);
                self.fire(ctx, message, credit);
            }
        }
    }

    /// The channel has taken a piece of data.
    pub(super) fn piece_taken(&mut self, ctx: &mut Context<'_>) {
        self.pieces_waiting = self.pieces_waiting.saturating_sub(1);
        self.deliver_joined(ctx);
    }

    #[inline]
    pub(super) fn deliver_joined(&mut self, ctx: &mut Context<'_>) {
        if !self.joined.is_empty() {
            let credit = self.joined.len();
            let joined = mem::take(&mut self.joined);
            self.fire(ctx, Message::new(joined), credit);
        }
    }

    #[inline]
    pub(super) fn fire(&mut self, ctx: &mut Context<'_>, message: Message, credit: usize) {
        self.pieces_waiting = self.pieces_waiting.saturating_add((credit > 0).into());
        if let Some(mut child) = ctx.child(self.child) {
            child.fire_read(message, credit);
        }
    }
}
