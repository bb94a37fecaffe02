//! What a server writes before its client's handshake has come.

use std::mem;
use std::time::Duration;

use netcore::{Bytes, Context, Error, Message, Promise, Result};

use super::client::Early;
use super::{Broadcast, Close, Fragment, Ping, Pong};

/// A writer that goes on past this much keeps the channel unwritable, until the server's time
/// limit for a request ends it.
const MOST_UNCOUNTED: usize = 4 << 20;

/// It is attached to the handshake's place, since that handler can be cloned and shared.
#[derive(Default)]
pub(super) struct EarlyWrites {
    early: Early,
    weight: usize,
}

impl EarlyWrites {
    /// Whether `message` is one that a WebSocket carries.
    pub(super) fn takes(message: &Message) -> bool {
        let is_data = message.is::<String>() || message.is::<Bytes>();
        let is_framed = message.is::<Broadcast>() || message.is::<Fragment>();
        is_data
            || is_framed
            || message.is::<Ping>()
            || message.is::<Pong>()
            || message.is::<Close>()
    }

    pub(super) fn keep(ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        if Self::delays_close(ctx) {
            promise.fail(Error::Closed);
            return Ok(());
        }
        let weight = message.size().max(size_of::<(Message, Promise)>());
        ctx.hold_bytes(weight)?;
        ctx.set_handshaking(true);
        let mut this: Self = ctx.attachment().map(mem::take).unwrap_or_default();
        this.early.writes.push((message, promise));
        this.weight = this.weight.saturating_add(weight);
        ctx.attach(this);
        Ok(())
    }

    /// An HTTP server reads no request while its channel is not writable, so writes that have
    /// stopped their writer stop counting. Returns whether that writer is to be left waiting.
    pub(super) fn make_way(ctx: &mut Context<'_>) -> bool {
        let makes_way = ctx.attachment::<Self>().is_some_and(|this| this.weight <= MOST_UNCOUNTED);
        if makes_way {
            ctx.release_bytes(usize::MAX);
        }
        makes_way
    }

    /// Keeps them for a later handshake, without holding up the responses meanwhile.
    pub(super) fn set_aside(ctx: &mut Context<'_>) {
        if ctx.attachment::<Self>().is_some() {
            ctx.release_bytes(usize::MAX);
            ctx.set_handshaking(false);
        }
    }

    /// Makes a close wait up to `limit` for the handshake. Returns false if no write needs that.
    pub(super) fn delay_close(ctx: &mut Context<'_>, limit: Duration) -> bool {
        let this = ctx.attachment::<Self>().filter(|this| !this.early.writes.is_empty());
        let Some(this) = this else { return false };
        if !mem::replace(&mut this.early.closes, true) {
            ctx.set_timer(limit);
        }
        true
    }

    pub(super) fn delays_close(ctx: &mut Context<'_>) -> bool {
        ctx.attachment::<Self>().is_some_and(|this| this.early.closes)
    }

    /// Fails a close that has waited for a handshake in vain, and lets it go on.
    pub(super) fn give_up(ctx: &mut Context<'_>) {
        if Self::delays_close(ctx) {
            Self::take(ctx).writes.into_iter().for_each(|(_, promise)| promise.fail(Error::Closed));
            ctx.fail_close(Error::Closed);
            ctx.close();
        }
    }

    pub(super) fn take(ctx: &mut Context<'_>) -> Early {
        Self::set_aside(ctx);
        ctx.attachment::<Self>().map(mem::take).unwrap_or_default().early
    }
}
