//! Noticing that nothing is happening.

use std::time::{Duration, Instant};

use crate::reactor::deadline_after;
use crate::{Context, Handler, Message, Promise, Result};

/// The user event of [`IdleState`]. It comes again after each further period of idleness.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "IdleStateEvent")]
pub enum Idle {
    /// Nothing was read.
    Reader,
    /// Nothing was written, and the peer took nothing of what was written before.
    Writer,
    /// Neither way did anything move.
    Both,
}

/// Fires an [`Idle`] user event when a channel has been quiet, for heartbeats or to close it.
///
/// A long write counts as activity for as long as the peer goes on taking it. That is checked four
/// times in a period, so the event after such a write may be a quarter of a period late. Next to
/// the head it counts every byte read; behind a decoder, only whole messages. Add it before the
/// handler that takes the messages.
///
/// ```
/// use std::time::Duration;
/// use netcore::handler::{Idle, IdleState};
/// use netcore::testing::EmbeddedChannel;
///
/// let mut channel = EmbeddedChannel::with_handler(IdleState::new().both(Duration::from_secs(30)));
/// channel.advance(Duration::from_secs(30));
/// assert_eq!(channel.take_user_event(), Some(Idle::Both));
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
#[doc(alias = "IdleStateHandler")]
pub struct IdleState {
    watches: [Option<Watch>; 3],
    /// What the peer had taken at the last check.
    delivered: u64,
    /// Output may be on its way, so checks are frequent.
    following_output: bool,
    /// The latest write since the last check found the queue empty, and was counted as it came.
    counted_write: bool,
    has_read: bool,
}

#[derive(Clone, Copy, Debug)]
struct Watch {
    kind: Idle,
    period: Duration,
    /// The last activity or event, once the channel is active.
    since: Option<Instant>,
}

impl IdleState {
    /// Watches nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Fires [`Idle::Reader`] after `period`. Zero turns it off.
    pub fn reader(self, period: Duration) -> Self {
        self.watch(Idle::Reader, period)
    }

    /// Fires [`Idle::Writer`] after `period`. Zero turns it off.
    pub fn writer(self, period: Duration) -> Self {
        self.watch(Idle::Writer, period)
    }

    /// Fires [`Idle::Both`] after `period`. Zero turns it off.
    pub fn both(self, period: Duration) -> Self {
        self.watch(Idle::Both, period)
    }

    fn watch(mut self, kind: Idle, period: Duration) -> Self {
        self.watches[kind as usize] =
            (!period.is_zero()).then_some(Watch { kind, period, since: None });
        self
    }

    fn start(&mut self, ctx: &mut Context<'_>) {
        self.touch(ctx, Idle::Reader);
        self.touch(ctx, Idle::Writer);
        // Handlers nearer the head, such as TLS, may write a greeting of their own.
        (self.following_output, self.counted_write) = (true, true);
        self.arm(ctx);
    }

    /// Notes activity. The timer stays as it is, and finds out when it expires.
    fn touch(&mut self, ctx: &Context<'_>, side: Idle) {
        for kind in [side, Idle::Both] {
            if let Some(watch) = &mut self.watches[kind as usize] {
                watch.since = Some(ctx.now());
            }
        }
    }

    fn output_period(&self) -> Option<Duration> {
        let watches = self.watches.iter().flatten();
        watches.filter(|watch| watch.kind != Idle::Reader).map(|watch| watch.period).min()
    }

    fn check_output(&mut self, ctx: &Context<'_>) {
        let delivered = ctx.bytes_delivered();
        let progressed = std::mem::replace(&mut self.delivered, delivered) != delivered;
        let is_queued = ctx.channel().queued_on_loop() > 0;
        let was_counted = std::mem::take(&mut self.counted_write) && !is_queued;
        if progressed && !was_counted {
            self.touch(ctx, Idle::Writer);
        }
        self.following_output = progressed || is_queued;
    }

    fn arm(&self, ctx: &mut Context<'_>) {
        let watches = self.watches.iter().flatten();
        let deadlines =
            watches.filter_map(|watch| Some(deadline_after(watch.since?, watch.period)));
        let check = self.output_period().filter(|_| self.following_output);
        let check = check.map(|period| deadline_after(ctx.now(), period / 4));
        if let Some(next) = deadlines.chain(check).min() {
            ctx.set_timer_at(next);
        }
    }
}

impl Handler for IdleState {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if ctx.channel().is_active() {
            self.start(ctx);
        }
        Ok(())
    }

    fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.start(ctx);
        ctx.fire_active();
        Ok(())
    }

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        self.has_read = true;
        self.touch(ctx, Idle::Reader);
        ctx.fire_read(message);
        Ok(())
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        // Adding to a queue that does not move is no sign of life.
        self.counted_write = ctx.channel().queued_on_loop() == 0;
        if self.counted_write {
            self.touch(ctx, Idle::Writer);
        }
        if !std::mem::replace(&mut self.following_output, true) && ctx.channel().is_active() {
            self.arm(ctx);
        }
        ctx.write_with(message, promise);
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if !ctx.channel().is_active() {
            return Ok(());
        } else if self.output_period().is_some() {
            self.check_output(ctx);
        }
        for watch in self.watches.iter_mut().flatten() {
            if watch.since.is_some_and(|since| ctx.now() >= deadline_after(since, watch.period)) {
                watch.since = Some(ctx.now());
                if !self.has_read && watch.kind != Idle::Writer {
                    ctx.check_reads_reach();
                }
                ctx.fire_user_event(watch.kind);
            }
        }
        self.arm(ctx);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::EmbeddedChannel;

    const SECOND: Duration = Duration::from_secs(1);

    /// The events of the next `seconds`, each with the second that it came in.
    fn events(channel: &mut EmbeddedChannel, seconds: u32) -> Vec<(u32, Idle)> {
        let mut heard = Vec::new();
        for second in 1..=seconds {
            channel.advance(SECOND);
            heard.extend(std::iter::from_fn(|| Some((second, channel.take_user_event::<Idle>()?))));
        }
        heard
    }

    #[test]
    fn each_kind_comes_a_period_after_its_own_last_activity_and_repeats() {
        let idle = IdleState::new().reader(5 * SECOND).writer(7 * SECOND).both(9 * SECOND);
        let mut channel = EmbeddedChannel::with_handler(idle);
        assert_eq!(events(&mut channel, 2), []);
        channel.write_outbound(&b"out"[..]);
        assert_eq!(events(&mut channel, 1), []);
        channel.write_inbound_bytes("in");
        assert_eq!(
            events(&mut channel, 10),
            [(5, Idle::Reader), (6, Idle::Writer), (9, Idle::Both), (10, Idle::Reader)]
        );
    }

    #[test]
    fn writes_that_the_peer_does_not_take_are_no_activity_and_its_taking_them_is() {
        let mut channel = EmbeddedChannel::with_handler(IdleState::new().writer(4 * SECOND));
        channel.set_peer_reading(false);
        channel.write_outbound(vec![0u8; 1000]);
        assert_eq!(events(&mut channel, 3), []);
        channel.write_outbound(vec![0u8; 10]);
        assert_eq!(events(&mut channel, 3), [(1, Idle::Writer)]);
        channel.set_peer_reading(true);
        assert_eq!(events(&mut channel, 5), [(5, Idle::Writer)]);
    }

    #[test]
    fn a_period_of_zero_is_off_and_an_endless_one_is_harmless() {
        let idle = IdleState::new().reader(Duration::ZERO).both(Duration::MAX);
        assert_eq!(events(&mut EmbeddedChannel::with_handler(idle), 3), []);
    }
}
