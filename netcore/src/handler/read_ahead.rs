//! For a handler that needs the first bytes of a connection before its timeout, even on a channel
//! that starts paused, and must give later handlers nothing that they have not asked for.

use std::mem;

use bytes::BytesMut;

use crate::error::Result;
use crate::pipeline::{Context, Handler};

#[derive(Clone, Debug, Default)]
pub(crate) struct ReadAhead {
    /// A later handler has asked a paused channel for a message.
    asked: bool,
}

impl ReadAhead {
    /// To be called from `added`. By the end of the batch, every handler has had its say.
    pub(crate) fn begin(ctx: &mut Context<'_>) {
        ctx.wake_later();
    }

    /// To be called from `woken`.
    pub(crate) fn read(ctx: &mut Context<'_>) {
        if ctx.reads_paused() {
            ctx.read();
        }
    }

    /// To be called from `request_read`.
    pub(crate) fn pass_request(&mut self, ctx: &mut Context<'_>) {
        self.asked = true;
        ctx.read();
    }

    /// Takes the handler out of the pipeline, and hands what it has read beyond its own part to
    /// the handlers after it: now, or when they want it.
    pub(crate) fn leave(&self, ctx: &mut Context<'_>, rest: BytesMut) -> Result<()> {
        let is_wanted = self.asked || !ctx.reads_paused();
        if !is_wanted {
            // This takes back the handler's own request.
            ctx.pause_reads();
        }
        if rest.is_empty() {
            if is_wanted {
                ctx.read();
            }
        } else if is_wanted {
            ctx.fire_read(rest);
        } else {
            let name = ctx.name().to_owned();
            ctx.pipeline().add_after(&name, format!("{name} (read ahead)"), Rest(rest))?;
        }
        ctx.remove_self();
        Ok(())
    }
}

/// Keeps bytes until reading goes on.
struct Rest(BytesMut);

impl Handler for Rest {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.wake_later();
        Ok(())
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.resume(ctx)?;
        ctx.fire_read_complete();
        Ok(())
    }

    fn read(&mut self, ctx: &mut Context<'_>, message: crate::message::Message) -> Result<()> {
        ctx.fire_read(mem::take(&mut self.0));
        ctx.fire_read(message);
        ctx.remove_self();
        Ok(())
    }

    fn resume(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if ctx.may_fire_read() {
            ctx.fire_read(mem::take(&mut self.0));
            ctx.remove_self();
        }
        Ok(())
    }
}
