//! Frames what the application writes.

use bytes::Bytes;
use netcore::{Context, Error, Promise, Result};

use super::deflate::Deflater;
use super::frame::{Header, MAX_CONTROL_PAYLOAD, Opcode, apply_mask};
use super::{Broadcast, Fragment, MessageKind, Role, WebSocketError};

/// A shorter message would hardly shrink.
const COMPRESS_FROM: usize = 64;
/// From this size on, a payload goes out from where it is.
const UNCOPIED_FROM: usize = 4096;

pub(super) struct Writer {
    role: Role,
    deflater: Option<Deflater>,
    /// The kind of the message whose last fragment is still to come.
    unfinished: Option<MessageKind>,
}

impl Writer {
    pub(super) fn new(role: Role, deflater: Option<Deflater>) -> Self {
        Self { role, deflater, unfinished: None }
    }

    #[inline]
    pub(super) fn message(
        &mut self,
        ctx: &mut Context<'_>,
        kind: MessageKind,
        data: Bytes,
        promise: Promise,
    ) -> Result<()> {
        if self.unfinished.is_some() {
            return Err(WebSocketError::BadFragmentOrder.into());
        }
        self.fragment(ctx, Fragment { kind, data, last: true }, promise)
    }

    #[inline]
    pub(super) fn fragment(
        &mut self,
        ctx: &mut Context<'_>,
        fragment: Fragment,
        promise: Promise,
    ) -> Result<()> {
        let Fragment { kind, mut data, last } = fragment;
        let first = match self.unfinished {
            Some(open) if open != kind => return Err(WebSocketError::BadFragmentOrder.into()),
            open => open.is_none(),
        };
        let is_short = first && last && data.len() < COMPRESS_FROM;
        let deflater = self.deflater.as_mut().filter(|_| !is_short);
        let compressed = first && deflater.is_some();
        if let Some(deflater) = deflater {
            data = deflater.compress(&data, last)?.into();
        }
        self.unfinished = (!last).then_some(kind);
        let opcode = if first { Opcode::Start(kind) } else { Opcode::Continuation };
        self.frame(
            ctx,
            Header { last, compressed, ..Header::last(opcode, data.len()) },
            data,
            promise,
        )
    }

    pub(super) fn broadcast(
        &mut self,
        ctx: &mut Context<'_>,
        message: Broadcast,
        promise: Promise,
    ) -> Result<()> {
        let Broadcast { kind, frame, header_len } = message;
        if self.role == Role::Client || self.unfinished.is_some() {
            return self.message(ctx, kind, frame.slice(usize::from(header_len)..), promise);
        }
        ctx.write_with(frame, promise);
        Ok(())
    }

    pub(super) fn control(
        &self,
        ctx: &mut Context<'_>,
        opcode: Opcode,
        data: Bytes,
        promise: Promise,
    ) -> Result<()> {
        if data.len() > MAX_CONTROL_PAYLOAD {
            return Err(WebSocketError::BadControlFrame.into());
        }
        self.frame(ctx, Header::last(opcode, data.len()), data, promise)
    }

    #[inline]
    fn frame(
        &self,
        ctx: &mut Context<'_>,
        mut header: Header,
        data: Bytes,
        promise: Promise,
    ) -> Result<()> {
        if self.role == Role::Client {
            // Section 10.3: a page must not be able to predict the bytes on the wire.
            header.mask = Some(getrandom::u32().map_err(Error::other)?.to_ne_bytes());
        } else if data.len() >= UNCOPIED_FROM && !promise.is_watched() {
            // A watched write stays in one piece: if the channel refused only the payload, its
            // future would fail and the connection would go on, out of step.
            ctx.write_in_place(|out| header.encode(out));
            ctx.write(data);
            return Ok(());
        }
        ctx.write_in_place_with(promise, |out| {
            header.encode(out);
            let start = out.len();
            out.extend_from_slice(&data);
            if let Some(mask) = &mut header.mask {
                apply_mask(&mut out[start..], mask);
            }
            Ok(())
        });
        Ok(())
    }
}
