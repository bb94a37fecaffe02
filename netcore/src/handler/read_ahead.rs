//! For a handler that [needs](Context::set_handshaking) the first bytes of a connection, even
//! on a paused channel, and must give later handlers nothing that they have not asked for.

use std::mem;

use bytes::BytesMut;

use crate::error::Result;
use crate::pipeline::{Context, Handler};

/// Takes the handler out of the pipeline, and hands what it has read beyond its own part to the
/// handlers after it: now, or when they want it.
pub(crate) fn leave(ctx: &mut Context<'_>, rest: BytesMut) -> Result<()> {
    if rest.is_empty() {
        ctx.keep_demand();
    } else if ctx.may_fire_read() {
        ctx.fire_read(rest);
    } else {
        let name = ctx.name().to_owned();
        ctx.pipeline().add_after(&name, format!("{name} (read ahead)"), Rest(rest))?;
    }
    ctx.remove_self();
    Ok(())
}

/// Keeps bytes until reading goes on.
struct Rest(BytesMut);

impl Handler for Rest {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.resume(ctx)
    }

    fn resume(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if ctx.may_fire_read() {
            ctx.fire_read(mem::take(&mut self.0));
            ctx.remove_self();
        }
        Ok(())
    }
}
