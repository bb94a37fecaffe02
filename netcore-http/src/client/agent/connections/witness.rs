//! Evidence that a server never had a request.

use netcore::{Context, Handler, Result};

/// Stands before the codec, to tell the carrier how much the server had taken when its input ended
/// in good order. A reset proves nothing: it may overtake an acknowledgement that was delayed.
pub(super) struct Witness;

pub(super) struct EndedAfter(pub(super) u64);

impl Handler for Witness {
    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.fire_user_event(EndedAfter(ctx.bytes_delivered()));
        ctx.fire_input_closed();
        Ok(())
    }
}
