//! Joins two connections that have switched to WebSocket. The frames pass as they are.

use netcore::{Bytes, Channel, Context, InboundHandler, Result};

/// Writes what its own channel reads to this one.
pub struct Tunnel(pub Channel);

impl InboundHandler for Tunnel {
    type Message = Bytes;

    fn read(&mut self, ctx: &mut Context<'_>, bytes: Bytes) -> Result<()> {
        self.0.write_and_flush(bytes);
        if !self.0.is_writable() {
            ctx.hold_reads();
            let waker = ctx.waker();
            self.0.writable().on_complete(|_, _| waker.wake());
        }
        Ok(())
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.release_reads();
        Ok(())
    }

    /// WebSocket has its own closing handshake, so either end's leaving ends both.
    fn removed(&mut self, _: &mut Context<'_>) -> Result<()> {
        self.0.close();
        Ok(())
    }
}
