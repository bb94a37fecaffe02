//! Holding reads and writes to a rate.

use std::task::{Poll, ready};
use std::time::Instant;

use bytes::Bytes;

use super::RateLimit;
use super::deferred::{Deferred, Write};
use crate::{Context, FileRegion, Handler, Message, Promise, Result};

/// A piece is never longer, so that the channels which share a limit take short turns.
const MAX_PIECE: u64 = 256 << 10;

/// Holds a stream's reads and writes to [`RateLimit`]s. Add it next to the head.
///
/// A limit made for each channel shapes that channel; a clone of one limit shapes a whole server.
/// After a read, reading is held until it is paid for, so one read (up to 80 KiB) may come early.
/// Writes go out in pieces of 50 ms, and count toward writability while they wait. A close waits
/// for them within the channel's close timeout.
///
/// ```
/// use netcore::handler::{RateLimit, TrafficShaper};
/// use netcore::{EventLoopGroup, ServerBootstrap};
///
/// let (group, whole_server) = (EventLoopGroup::new(1)?, RateLimit::per_second(100 << 20));
/// let server = ServerBootstrap::new(&group, &group).child_handler(move |pipeline| {
///     let this_channel = RateLimit::per_second(1 << 20);
///     let shaper = TrafficShaper::new().writes(this_channel).writes(whole_server.clone());
///     pipeline.add_last("shaper", shaper);
/// });
/// # Ok::<(), netcore::Error>(())
/// ```
#[derive(Debug, Default)]
#[must_use]
#[doc(alias = "ChannelTrafficShapingHandler", alias = "GlobalTrafficShapingHandler")]
pub struct TrafficShaper {
    read_limits: Vec<RateLimit>,
    write_limits: Vec<RateLimit>,
    reads_held_until: Option<Instant>,
    deferred: Deferred,
    /// When the next piece may go, and how long it is.
    turn: Option<(Instant, u64)>,
}

impl TrafficShaper {
    /// Limits nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a limit that reads must keep to.
    pub fn reads(mut self, limit: RateLimit) -> Self {
        self.read_limits.push(limit);
        self
    }

    /// Adds a limit that writes must keep to.
    pub fn writes(mut self, limit: RateLimit) -> Self {
        self.write_limits.push(limit);
        self
    }

    fn advance(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if let Poll::Ready(Err(error)) = self.poll_writes(ctx) {
            self.turn = None;
            self.deferred.abort(ctx, error);
        }
        let turn = self.turn.map(|(start, _)| start);
        let deadlines = [self.reads_held_until, turn, self.deferred.close_deadline()];
        if let Some(next) = deadlines.into_iter().flatten().min() {
            ctx.set_timer_at(next);
        }
        Ok(())
    }

    fn poll_writes(&mut self, ctx: &mut Context<'_>) -> Poll<Result<()>> {
        loop {
            ready!(self.deferred.poll_part(ctx))?;
            let Some(write) = self.deferred.next_write(ctx) else { return Poll::Ready(Ok(())) };
            let (limits, now) = (self.write_limits.iter(), ctx.now());
            let (start, length) = *self.turn.get_or_insert_with(|| {
                let most = limits.clone().map(RateLimit::slice).fold(MAX_PIECE, u64::min);
                let length = piece_length(&write.message, most);
                (limits.map(|limit| limit.reserve(now, length).0).fold(now, Instant::max), length)
            });
            if start > now {
                return Poll::Pending;
            }
            self.turn = None;
            if let Some((piece, released)) = split_off(write, length) {
                self.deferred.send_part(ctx, piece);
                ctx.release_bytes(released);
            } else {
                // The flush that was asked for may be far back in the queue.
                self.deferred.finish_write(ctx, |ctx, message, promise| {
                    ctx.write_with(message, promise);
                    ctx.flush();
                });
            }
        }
    }
}

fn piece_length(message: &Message, most: u64) -> u64 {
    match message.downcast_ref::<FileRegion>() {
        Some(region) => region.len().min(most),
        None if message.is::<Bytes>() => (message.size() as u64).min(most),
        None => message.size() as u64,
    }
}

/// The front of a write that is longer than `length`, and the weight that leaves with it.
fn split_off(write: &mut Write, length: u64) -> Option<(Message, usize)> {
    if let Some(region) = write.message.downcast_mut::<FileRegion>() {
        return (region.len() > length).then(|| (Message::new(region.split_to(length)), 0));
    }
    let bytes =
        write.message.downcast_mut::<Bytes>().filter(|bytes| bytes.len() as u64 > length)?;
    write.held -= length as usize;
    Some((Message::new(bytes.split_to(length as usize)), length as usize))
}

impl Handler for TrafficShaper {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        let (now, size) = (ctx.now(), message.size() as u64);
        ctx.fire_read(message);
        let paid_at = self.read_limits.iter().map(|limit| limit.reserve(now, size).1).max();
        if paid_at > Some(now) {
            self.reads_held_until = paid_at;
            ctx.hold_reads();
            return self.advance(ctx);
        }
        Ok(())
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        if self.write_limits.is_empty() {
            ctx.write_with(message, promise);
        } else if message.is::<FileRegion>() {
            // It holds a descriptor, not memory.
            self.deferred.write(ctx, message.with_size(64 << 10), promise);
        } else {
            self.deferred.write(ctx, message, promise);
        }
        Ok(())
    }

    fn flush(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.deferred.flush();
        self.advance(ctx)
    }

    fn shutdown_output(&mut self, ctx: &mut Context<'_>, promise: Promise) -> Result<()> {
        self.deferred.shut_down(promise);
        self.advance(ctx)
    }

    fn close(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.deferred.close(ctx);
        self.advance(ctx)
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.deferred.accept_again();
        self.advance(ctx)
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if self.reads_held_until.take_if(|until| *until <= ctx.now()).is_some() {
            ctx.release_reads();
        }
        self.deferred.enforce_close(ctx);
        self.advance(ctx)
    }

    /// What still waits goes on at full speed.
    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        while ctx.channel().is_open() && self.deferred.next_write(ctx).is_some() {
            self.deferred
                .finish_write(ctx, |ctx, message, promise| ctx.write_with(message, promise));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::time::Duration;

    use super::*;
    use crate::testing::EmbeddedChannel;

    const SECOND: Duration = Duration::from_secs(1);

    fn limited(limit: &RateLimit) -> EmbeddedChannel {
        EmbeddedChannel::with_handler(TrafficShaper::new().writes(limit.clone()))
    }

    #[test]
    fn bytes_and_files_leave_at_the_rate_in_order_and_a_close_waits() {
        let (mut channel, mut file) =
            (limited(&RateLimit::per_second(1000)), tempfile::tempfile().unwrap());
        file.write_all(&[2; 1500]).unwrap();
        channel.write_outbound(vec![1u8; 1500]);
        let sent = channel.write_outbound(FileRegion::whole(file).unwrap());
        channel.close();
        let mut stream = channel.read_outbound_bytes().to_vec();
        for expected in [50, 1050, 2050] {
            assert_eq!((stream.len(), sent.is_done()), (expected, false));
            channel.advance(SECOND);
            stream.extend(channel.read_outbound_bytes());
        }
        assert_eq!(stream, [[1; 1500], [2; 1500]].concat());
        assert!(sent.result().unwrap().is_ok() && !channel.is_open());
    }

    #[test]
    fn channels_that_share_a_limit_share_its_rate() {
        let limit = RateLimit::per_second(1000);
        let mut channels = [limited(&limit), limited(&limit)];
        channels.iter_mut().for_each(|channel| drop(channel.write_outbound(vec![0u8; 100_000])));
        assert!(!channels[0].channel().is_writable(), "what waits counts toward writability");
        for _ in 0..1000 {
            channels.iter_mut().for_each(|channel| channel.advance(SECOND / 100));
        }
        for mut channel in channels {
            let sent = channel.read_outbound_bytes().len();
            assert!((4800..=5200).contains(&sent), "{sent} bytes in ten seconds");
        }
    }

    #[test]
    fn a_peer_that_stops_reading_stops_the_pieces() {
        let mut channel = limited(&RateLimit::per_second(1000));
        channel.set_peer_reading(false);
        channel.write_outbound(vec![0u8; 10_000]);
        channel.advance(20 * SECOND);
        channel.set_peer_reading(true);
        assert!(channel.read_outbound_bytes().len() <= 150);
    }

    #[test]
    fn reading_is_held_until_the_last_read_is_paid_for() {
        let shaper = TrafficShaper::new().reads(RateLimit::per_second(1000));
        let mut channel = EmbeddedChannel::with_handler(shaper);
        channel.write_inbound(vec![0u8; 2000]);
        channel.write_inbound(vec![0u8; 1]);
        for expected in [Some(2000), None, Some(1)] {
            assert_eq!(channel.read_inbound::<Bytes>().map(|bytes| bytes.len()), expected);
            channel.advance(SECOND);
        }
    }
}
