//! Reading no faster than the peer does.

use crate::{Context, Handler, Result};

/// Holds reads while the channel is not writable, so that a peer which does not take its replies
/// gets no more requests served. It stops every decoder, so it may stand anywhere that
/// [`writability_changed`](Handler::writability_changed) reaches.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Backpressure;

impl Backpressure {
    /// A handler that follows the channel's [watermarks](crate::ChannelOptions::watermarks).
    pub fn new() -> Self {
        Self
    }
}

impl Handler for Backpressure {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.hold_reads_unless_writable();
        Ok(())
    }

    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.hold_reads_unless_writable();
        ctx.fire_writability_changed();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::LineDecoder;
    use crate::testing::EmbeddedChannel;
    use crate::{Bytes, ChannelOptions};

    #[test]
    fn requests_that_are_already_buffered_wait_until_the_peer_reads() {
        let mut channel =
            EmbeddedChannel::with_options(ChannelOptions::new().watermarks(2, 4), |pipeline| {
                let echo = |ctx: &mut Context<'_>, line: Bytes| {
                    ctx.write_and_flush(line);
                    Ok(())
                };
                pipeline.add_last("lines", LineDecoder::new(8)).add_last("echo", echo);
                pipeline.add_last("backpressure", Backpressure::new());
            });
        channel.set_peer_reading(false);
        channel.write_inbound_bytes("ab\ncd\nef\ngh\n");
        assert_eq!(channel.channel().queued_bytes(), 4);
        channel.set_peer_reading(true);
        assert_eq!(channel.read_outbound_bytes(), "abcdefgh");
    }
}
