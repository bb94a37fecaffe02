//! Slow work for each message, off the loop and in order.

use std::any::Any;
use std::collections::VecDeque;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll};

use parking_lot::Mutex;

use crate::mistake::check_message_type;
use crate::task::{BlockingPool, JoinHandle};
use crate::{Context, Handler, Message, Result};

/// Runs a closure on a [`BlockingPool`] for each inbound `In`, and fires its result, or its error,
/// for the next handler.
///
/// A channel's messages are worked on one at a time and in order, so the closure can keep state.
/// Meanwhile the channel's reads are held, and other messages, the end of input and a graceful
/// shutdown wait their turn.
///
/// ```
/// use netcore::handler::Offload;
/// use netcore::{Context, Pipeline};
///
/// fn initialize(pipeline: &mut Pipeline<'_>) {
///     pipeline
///         .add_last("resolve", Offload::new(|path: String| Ok(std::fs::metadata(path)?.len())))
///         .add_last("reply", |ctx: &mut Context, size: u64| {
///             ctx.write_and_flush(format!("{size}\n"));
///             Ok(())
///         });
/// }
/// ```
#[must_use]
#[doc(alias = "EventExecutorGroup", alias = "DefaultEventExecutorGroup")]
pub struct Offload<In> {
    /// Never contended: the lock only carries the closure to a thread and back.
    work: Arc<Mutex<dyn FnMut(In) -> Result<Message> + Send>>,
    pool: BlockingPool,
    waiting: VecDeque<Step>,
}

enum Step {
    Arrived(Message),
    Running(JoinHandle<Result<Message>>),
    Done(Result<Message>),
    InputClosed,
    Drain,
}

impl<In: Any + Send> Offload<In> {
    /// Runs `work` on the [shared](BlockingPool::shared) pool.
    pub fn new<Out: Any + Send>(mut work: impl FnMut(In) -> Result<Out> + Send + 'static) -> Self {
        check_message_type::<In, Self>();
        let work = Arc::new(Mutex::new(move |item| work(item).map(Message::new)));
        Self { work, pool: BlockingPool::shared().clone(), waiting: VecDeque::new() }
    }

    /// Uses `pool` instead. When it is full, a message gives [`Error::PoolFull`](crate::Error).
    pub fn pool(mut self, pool: &BlockingPool) -> Self {
        self.pool = pool.clone();
        self
    }

    fn enqueue(&mut self, ctx: &mut Context<'_>, step: Step) -> Result<()> {
        self.waiting.push_back(step);
        self.resume(ctx)
    }

    fn begin(&self, message: Message) -> Step {
        match message.downcast() {
            Ok(item) => {
                let work = self.work.clone();
                Step::Running(self.pool.run(move || work.lock()(item)))
            }
            Err(other) => Step::Done(Ok(other)),
        }
    }
}

impl<In: Any + Send> Handler for Offload<In> {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        self.enqueue(ctx, Step::Arrived(message))
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.enqueue(ctx, Step::InputClosed)
    }

    fn drain(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.enqueue(ctx, Step::Drain)
    }

    fn resume(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let may_fire = ctx.may_fire_read();
        while let Some(step) = self.waiting.pop_front() {
            let (next, must_wait) = match step {
                Step::Drain => {
                    ctx.fire_drain();
                    continue;
                }
                step if !may_fire => (step, true),
                Step::Arrived(message) => (self.begin(message), false),
                Step::Running(mut job) => {
                    match Pin::new(&mut job).poll(&mut task::Context::from_waker(&ctx.waker())) {
                        Poll::Ready(result) => (Step::Done(result.flatten()), false),
                        Poll::Pending => (Step::Running(job), true),
                    }
                }
                Step::Done(result) => {
                    match result {
                        Ok(message) => ctx.fire_read(message),
                        Err(error) => ctx.fire_error(error),
                    }
                    ctx.fire_read_complete();
                    ctx.resume_later();
                    return Ok(());
                }
                Step::InputClosed => {
                    ctx.fire_input_closed();
                    continue;
                }
            };
            self.waiting.push_front(next);
            if must_wait {
                ctx.hold_reads();
                return Ok(());
            }
        }
        ctx.release_reads();
        Ok(())
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.resume(ctx)
    }

    /// Work that has begun runs to its end, and its result is dropped. The rest is passed on.
    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        for step in self.waiting.drain(..) {
            match step {
                Step::Running(job) => job.cancel(),
                _ if !ctx.channel().is_active() => {}
                Step::Arrived(message) | Step::Done(Ok(message)) => ctx.fire_read(message),
                Step::Done(Err(error)) => ctx.fire_error(error),
                Step::InputClosed => ctx.fire_input_closed(),
                Step::Drain => ctx.fire_drain(),
            }
        }
        Ok(())
    }
}

impl<In> fmt::Debug for Offload<In> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Offload").field("waiting", &self.waiting.len()).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::time::Duration;

    use super::*;
    use crate::codec::LineDecoder;
    use crate::testing::EmbeddedChannel;
    use crate::{Bytes, ChannelOptions, Error};

    const PATIENCE: Duration = Duration::from_secs(60);

    fn run_to_the_end(channel: &mut EmbeddedChannel) {
        assert!(channel.run_until(PATIENCE, |channel| !channel.is_open()));
    }

    #[test]
    fn reads_are_held_while_it_works_and_results_come_in_order_before_the_end() {
        let ((open, gate), (decoded, seen), mut count) =
            (mpsc::channel::<()>(), mpsc::channel(), 0);
        let mut channel = EmbeddedChannel::new(|pipeline| {
            pipeline.add_last("lines", LineDecoder::new(80));
            pipeline.add_last("spy", move |ctx: &mut Context, line: Bytes| {
                decoded.send(()).unwrap();
                ctx.fire_read(line);
                Ok(())
            });
            let number = move |line: Bytes| {
                let _ = gate.recv();
                count += 1;
                Ok(format!("{count}{}", line.escape_ascii()))
            };
            pipeline.add_last("work", Offload::new(number));
        });
        channel.write_inbound_bytes("a\nb\nc");
        channel.close_input();
        assert_eq!(seen.try_iter().count(), 1);
        drop(open);
        run_to_the_end(&mut channel);
        assert!(std::iter::from_fn(|| channel.read_inbound::<String>()).eq(["1a", "2b", "3c"]));
    }

    #[test]
    fn a_graceful_shutdown_waits_for_the_work_in_hand() {
        let (open, gate) = mpsc::channel::<()>();
        let mut channel = EmbeddedChannel::with_handler(Offload::new(move |n: u8| {
            Ok(gate.recv().map_or(n, |()| 0))
        }));
        channel.write_inbound(7u8);
        channel.channel().drain();
        assert!(channel.is_open());
        drop(open);
        run_to_the_end(&mut channel);
        assert_eq!(channel.read_inbound(), Some(7u8));
    }

    #[test]
    fn a_manual_read_brings_a_result() {
        let mut channel =
            EmbeddedChannel::with_options(ChannelOptions::new().auto_read(false), |pipeline| {
                pipeline.add_last("work", Offload::new(|n: u8| Ok(n + 1)));
            });
        [1u8, 2].into_iter().for_each(|n| channel.write_inbound(n));
        for expected in [2u8, 3] {
            channel.channel().read();
            assert!(
                channel.run_until(PATIENCE, |channel| channel.read_inbound() == Some(expected))
            );
        }
    }

    #[test]
    fn a_panic_in_the_work_is_the_error_of_its_channel() {
        let mut channel = EmbeddedChannel::with_handler(Offload::new::<u8>(|_: u8| panic!("boom")));
        channel.write_inbound(1u8);
        run_to_the_end(&mut channel);
        assert!(matches!(channel.take_error(), Some(Error::Panicked(_))));
    }
}
