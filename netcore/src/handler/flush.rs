//! Merging the flushes of one batch.

use crate::{Context, Handler, Promise, Result};

/// Passes on one flush for each batch of events, however many were asked for.
///
/// The transport and TLS do that by themselves. This is for a handler nearer the head whose flush
/// is costly, such as a compressor that ends a block. A flush goes on at once when the channel is
/// not writable.
#[derive(Clone, Debug)]
#[must_use]
#[doc(alias = "FlushConsolidationHandler")]
pub struct FlushConsolidator {
    max_pending: usize,
    pending: usize,
}

impl FlushConsolidator {
    /// A consolidator with the default limit.
    pub fn new() -> Self {
        Self { max_pending: 256, pending: 0 }
    }

    /// How many flushes may become one. The default is 256.
    pub fn max_pending(mut self, flushes: usize) -> Self {
        self.max_pending = flushes;
        self
    }

    fn flush_pending(&mut self, ctx: &mut Context<'_>) {
        if std::mem::take(&mut self.pending) > 0 {
            ctx.flush();
        }
    }
}

impl Default for FlushConsolidator {
    fn default() -> Self {
        Self::new()
    }
}

impl Handler for FlushConsolidator {
    fn flush(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.pending += 1;
        if self.pending >= self.max_pending || !ctx.is_writable() {
            self.flush_pending(ctx);
        } else {
            ctx.wake_later();
        }
        Ok(())
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.flush_pending(ctx);
        Ok(())
    }

    fn shutdown_output(&mut self, ctx: &mut Context<'_>, promise: Promise) -> Result<()> {
        self.flush_pending(ctx);
        ctx.shutdown_output_with(promise);
        Ok(())
    }

    fn close(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.flush_pending(ctx);
        ctx.close();
        Ok(())
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.woken(ctx)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Bytes;
    use crate::testing::EmbeddedChannel;

    struct MarkFlushes;

    impl Handler for MarkFlushes {
        fn flush(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            ctx.write_and_flush(&b"|"[..]);
            Ok(())
        }
    }

    #[test]
    fn flushes_merge_up_to_the_limit_and_none_is_lost_at_the_end_of_a_batch_or_a_close() {
        let mut channel = EmbeddedChannel::new(|pipeline| {
            pipeline.add_last("mark", MarkFlushes);
            pipeline.add_last("merge", FlushConsolidator::new().max_pending(3));
            pipeline.add_last("spell", |ctx: &mut Context, bytes: Bytes| {
                bytes.iter().for_each(|byte| ctx.write_and_flush(vec![*byte]));
                if bytes.ends_with(b".") {
                    ctx.close();
                }
                Ok(())
            });
        });
        channel.write_inbound_bytes("abcde");
        channel.write_inbound_bytes("f.");
        assert_eq!(channel.read_outbound_bytes(), "abc|de|f.|");
    }
}
