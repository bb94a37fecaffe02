//! Hands a connection's output to its transport, in writes that each fill one packet.
//!
//! The system makes packets of up to 64 KiB for the network card to split. Four frames are a little
//! more than that, and the stub that they would leave costs as much to send as a full packet. The
//! frames themselves stay whole, since peers return credit by halves of windows that they divide.

use netcore::{Context, Promise};

use crate::connection::Chunk;

/// It leaves room for the headers of TCP and IP, and for those of TLS records.
const PACKET: usize = 64_000;

#[derive(Default)]
pub(crate) struct Packets {
    /// How much was written since the last flush, if there was any write.
    begun: Option<usize>,
}

impl Packets {
    pub(crate) fn is_flushed(&self) -> bool {
        self.begun.is_none()
    }

    /// How much more the packet that is begun takes.
    pub(crate) fn room(&self) -> usize {
        PACKET.saturating_sub(self.begun.unwrap_or(0))
    }

    /// Like [`write`](Self::write), when more is to follow: it flushes each packet that is full.
    pub(crate) fn fill(&mut self, ctx: &mut Context<'_>, chunk: Chunk<'_>, promise: Promise) {
        let all = chunk.bytes();
        if all.len() < self.room() {
            return self.write(ctx, chunk, promise);
        }
        let mut rest = all;
        while let Some(front) = rest.split_off(..self.room()) {
            self.write(ctx, chunk.part(front), Promise::unwatched());
            self.flush(ctx);
        }
        // It is copied, so that the buffer is free for the next frames.
        self.write(ctx, Chunk::Lent(rest), promise);
    }

    pub(crate) fn write(&mut self, ctx: &mut Context<'_>, chunk: Chunk<'_>, promise: Promise) {
        *self.begun.get_or_insert(0) += chunk.bytes().len();
        match chunk {
            Chunk::Given(bytes) => ctx.write_with(bytes, promise),
            Chunk::Lent(bytes) => ctx.write_in_place_with(promise, |out| {
                out.extend_from_slice(bytes);
                Ok(())
            }),
        }
    }

    pub(crate) fn flush(&mut self, ctx: &mut Context<'_>) {
        self.begun = None;
        ctx.flush();
    }
}
