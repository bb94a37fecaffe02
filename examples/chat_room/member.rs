//! One member of the room.

use std::sync::Arc;
use std::time::Duration;

use netcore::codec::{FrameError, InvalidUtf8};
use netcore::{Context, Error, InboundHandler, Result};

use crate::room::{Door, Room, printable};

const MAX_NAME_CHARS: usize = 32;
/// A member that is behind, and takes nothing for this long, is dropped.
const STALL_LIMIT: Duration = Duration::from_secs(10);

pub struct Member {
    room: Arc<Room>,
    door: Door,
    name: Option<String>,
    /// How much the member had taken when it was last seen to be behind.
    delivered: u64,
}

impl Member {
    pub fn new(room: Arc<Room>, door: Door) -> Self {
        Self { room, door, name: None, delivered: 0 }
    }

    fn tell(&self, ctx: &mut Context<'_>, notice: &str) {
        ctx.write_and_flush(self.door.encode(notice));
    }

    fn join(&mut self, ctx: &mut Context<'_>, line: &str) {
        let name = match line.trim_start_matches('\u{feff}').trim() {
            "" => format!("guest{}", ctx.channel().id()),
            name => name.chars().take(MAX_NAME_CHARS).collect(),
        };
        self.room.join(ctx.channel(), self.door, &name);
        self.name = Some(name);
    }

    fn watch_for_a_stall(&mut self, ctx: &mut Context<'_>) {
        self.delivered = ctx.bytes_delivered();
        ctx.set_timer(STALL_LIMIT);
    }
}

impl InboundHandler for Member {
    type Message = String;

    fn read(&mut self, ctx: &mut Context<'_>, line: String) -> Result<()> {
        let line = printable(line.trim_end_matches(['\r', '\n']));
        match &self.name {
            Some(name) if self.room.say(name, &line) => {}
            Some(_) => self.tell(ctx, "* the link is overloaded; only members here got that line"),
            None => self.join(ctx, &line),
        }
        // A member hears its own lines, so this holds it to the speed at which it reads.
        if !ctx.is_writable() {
            ctx.pause_reads();
        }
        Ok(())
    }

    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if ctx.is_writable() {
            ctx.cancel_timer();
            ctx.resume_reads();
        } else {
            ctx.pause_reads();
            self.watch_for_a_stall(ctx);
        }
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if ctx.bytes_delivered() == self.delivered {
            ctx.abort()
        } else {
            self.watch_for_a_stall(ctx)
        }
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        if error.downcast_ref::<FrameError>().is_some()
            || error.downcast_ref::<InvalidUtf8>().is_some()
        {
            self.tell(ctx, &format!("* your line was not sent: {error}"));
        } else if matches!(error, Error::QueueFull { .. }) {
            ctx.abort();
        } else if !error.is_disconnect() {
            return Err(error);
        }
        Ok(())
    }

    fn inactive(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.room.leave(ctx.channel().id());
        Ok(())
    }
}
