//! The handler that polls a conversation.

use std::any::Any;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{self, Poll};
use std::{fmt, mem};

use super::inbox::Item;
use super::patience::Patience;
use super::peer::{Drain, Peer, Shared, WRITES_PER_POLL};
use crate::channel::CloseCause;
use crate::error::{Error, Result};
use crate::message::Message;
use crate::pipeline::{Context, InboundHandler};

type Talk = Pin<Box<dyn Future<Output = Result<()>>>>;

/// A handler that is one async function, from a [`Peer`] to a result. Add it last.
///
/// - The function starts when the channel is active, and is polled on the channel's loop, so it
///   need not be `Send`. Messages that are not of type `T` pass by.
/// - Returning closes the channel, after what was written is sent. An `Err` first goes on as an
///   error event, unless it only says that this channel's connection is gone.
/// - The end of input and a graceful shutdown wait for it to return.
/// - If the channel closes first, the function is polled once more, so that a read or a write can
///   tell it so, and is then dropped. A panic aborts the channel.
pub struct Conversation<T>(Stage<T>);

enum Stage<T> {
    Waiting(Box<dyn FnOnce(Peer<T>) -> Talk>),
    Running(Running<T>),
    /// It has failed, and closes the channel once that error has been delivered.
    Failed,
    Over,
}

struct Running<T> {
    /// Taken out while it is polled, so that one that has panicked is not polled again.
    talk: Option<Talk>,
    shared: Rc<Shared<T>>,
    for_message: Patience,
    for_room: Patience,
}

impl<T: Any + Send> Conversation<T> {
    /// A handler that runs `talk`: an `async fn`, or a closure such as
    /// `async move |peer: &mut Peer<String>| { …; Ok(()) }`.
    pub fn new(talk: impl AsyncFnOnce(&mut Peer<T>) -> Result<()> + 'static) -> Self {
        Self(Stage::Waiting(Box::new(|mut peer| Box::pin(async move { talk(&mut peer).await }))))
    }

    fn start(&mut self, ctx: &mut Context<'_>) {
        match mem::replace(&mut self.0, Stage::Over) {
            Stage::Waiting(begin) => {
                let shared = Rc::new(Shared::new(ctx.waker()));
                let talk = Some(begin(Peer::new(shared.clone(), ctx.channel().clone())));
                let (for_message, for_room) = Default::default();
                self.0 = Stage::Running(Running { talk, shared, for_message, for_room });
                self.poll(ctx);
            }
            started => self.0 = started,
        }
    }

    /// Lets `change` record an event, and then the function see it. Returns false if none runs.
    fn tell(&mut self, ctx: &mut Context<'_>, change: impl FnOnce(&mut Running<T>)) -> bool {
        let Stage::Running(running) = &mut self.0 else { return false };
        running.shared.is_plain.set(false);
        change(running);
        running.shared.waits.wake_others();
        self.poll(ctx);
        true
    }

    #[inline(never)]
    fn deliver(&mut self, ctx: &mut Context<'_>, item: Item<T>) {
        let is_message = matches!(item, Item::Message(_));
        if is_message {
            self.start(ctx);
        }
        match &self.0 {
            Stage::Running(running) if is_message || running.shared.inbox.has_room_for_notice() => {
                self.tell(ctx, |running| running.take(item));
            }
            _ => pass_on(ctx, item),
        }
    }

    #[inline(never)]
    fn poll(&mut self, ctx: &mut Context<'_>) {
        if let Stage::Running(running) = &mut self.0
            && let Poll::Ready(result) = running.poll(ctx)
        {
            self.finish(ctx, result);
        }
    }

    #[cold]
    fn finish(&mut self, ctx: &mut Context<'_>, result: Result<()>) {
        let Stage::Running(running) = mem::replace(&mut self.0, Stage::Over) else { return };
        ctx.cancel_timer();
        let mut has_failed = false;
        let leftovers = std::iter::from_fn(|| running.shared.inbox.pop());
        for item in leftovers.chain(result.err().map(Item::Error)) {
            has_failed |= matches!(item, Item::Error(_));
            pass_on(ctx, item);
        }
        if ctx.is_removed() {
            running.pass_on_ends(ctx);
        } else if has_failed {
            self.0 = Stage::Failed;
            ctx.resume_later();
        } else {
            close(ctx);
        }
    }
}

/// A handler that delays the close may need to read the peer's answer.
fn close(ctx: &mut Context<'_>) {
    ctx.close();
    ctx.set_conversing(false);
}

/// For what the function has not taken.
fn pass_on<T: Any + Send>(ctx: &mut Context<'_>, item: Item<T>) {
    let is_gone = !ctx.channel().is_active() || ctx.has_output_failed();
    match item {
        Item::Message(message) if ctx.is_removed() && ctx.channel().is_active() => {
            ctx.fire_read(message);
            ctx.fire_read_complete();
        }
        Item::Message(_) => {}
        Item::User(event) => ctx.fire_user_event(event),
        Item::Error(error) if is_gone && error.is_disconnect() => {}
        Item::Error(error) => ctx.fire_error(error),
    }
}

impl<T> Running<T> {
    fn take(&mut self, item: Item<T>) {
        if matches!(item, Item::Message(_)) {
            self.for_message.renew();
            if self.shared.drain.get() == Drain::Due {
                self.shared.drain.set(Drain::Asked);
            }
        }
        self.shared.waits.starved.set(false);
        self.shared.inbox.push(item);
    }

    #[inline(always)]
    fn poll(&mut self, ctx: &mut Context<'_>) -> Poll<Result<()>> {
        let (Some(mut talk), shared) = (self.talk.take(), &*self.shared) else {
            return Poll::Pending;
        };
        shared.writes_left.set(WRITES_PER_POLL);
        let mut cx = task::Context::from_waker(&shared.waits.own);
        if let Poll::Ready(result) = shared.lease.lend(ctx, || talk.as_mut().poll(&mut cx)) {
            return Poll::Ready(result);
        }
        // There is nothing to drop, and saying so saves the code for it.
        mem::forget(self.talk.replace(talk));
        if !(shared.is_plain.get() && shared.waits.wants_message()) {
            self.follow(ctx);
        }
        Poll::Pending
    }

    /// Makes reads and the timer follow what the function now waits for.
    #[inline(never)]
    fn follow(&mut self, ctx: &mut Context<'_>) {
        let (shared, waits) = (&*self.shared, &self.shared.waits);
        let wants_message = waits.wants_message();
        ctx.set_conversing(!wants_message);
        if wants_message && shared.drain.get() == Drain::Asked {
            shared.drain.set(Drain::Repeated);
            ctx.repeat_drain();
        }
        waits.read_expiry.take();
        waits.write_expiry.take();
        let limit = waits.timeout.get();
        let read = self.for_message.follow(ctx, limit.filter(|_| wants_message));
        let write = self.for_room.follow(ctx, limit.filter(|_| waits.writers.any()));
        match read.into_iter().chain(write).min() {
            Some(deadline) => ctx.set_timer_at(deadline),
            None => ctx.cancel_timer(),
        }
        let has_news = shared.has_input_ended.get() || shared.drain.get() != Drain::NotAsked;
        let is_watched = waits.timeout.get().is_some() || waits.has_others();
        shared.is_plain.set(wants_message && !has_news && !is_watched);
    }

    /// For the handlers that take over from one that was removed.
    fn pass_on_ends(&self, ctx: &mut Context<'_>) {
        if ctx.channel().is_active() {
            if self.shared.has_input_ended.get() {
                ctx.fire_input_closed();
            }
            if matches!(self.shared.drain.get(), Drain::Asked | Drain::Due) {
                // The messages that it had left in the decoders go first.
                ctx.set_conversing(false);
                ctx.repeat_drain();
            }
        }
    }
}

impl<T: Any + Send> InboundHandler for Conversation<T> {
    type Message = T;

    #[inline]
    fn read(&mut self, ctx: &mut Context<'_>, message: T) -> Result<()> {
        match &mut self.0 {
            Stage::Running(running) if running.shared.is_plain.get() => {
                running.shared.waits.starved.set(false);
                running.shared.inbox.put_first(message);
                if let Poll::Ready(result) = running.poll(ctx) {
                    self.finish(ctx, result);
                }
            }
            _ => self.deliver(ctx, Item::Message(message)),
        }
        Ok(())
    }

    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if ctx.channel().is_active() {
            self.start(ctx);
        }
        Ok(())
    }

    fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.fire_active();
        self.start(ctx);
        Ok(())
    }

    fn user_event(&mut self, ctx: &mut Context<'_>, event: Message) -> Result<()> {
        self.deliver(ctx, Item::User(event));
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        self.deliver(ctx, Item::Error(error));
        Ok(())
    }

    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.fire_writability_changed();
        if let Stage::Running(running) = &self.0
            && running.shared.waits.writers.any()
            && (ctx.is_writable() || ctx.has_output_failed())
        {
            self.tell(ctx, |running| running.for_room.renew());
        }
        Ok(())
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if !self.tell(ctx, |running| running.shared.has_input_ended.set(true)) {
            ctx.fire_input_closed();
        }
        Ok(())
    }

    fn drain(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let is_heard = self.tell(ctx, |Running { shared, .. }| {
            shared.drain.set(if shared.waits.wants_message() { Drain::Due } else { Drain::Asked });
        });
        if !is_heard {
            ctx.fire_drain();
        }
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let now = ctx.now();
        self.tell(ctx, |running| {
            running.shared.waits.read_expiry.set(running.for_message.expire(now));
            running.shared.waits.write_expiry.set(running.for_room.expire(now));
        });
        Ok(())
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.poll(ctx);
        Ok(())
    }

    fn resume(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if matches!(self.0, Stage::Failed) {
            self.0 = Stage::Over;
            close(ctx);
        }
        Ok(())
    }

    fn inactive(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let is_cut = matches!(ctx.channel().close_cause(), Some(CloseCause::Aborted));
        self.tell(ctx, |running| {
            if !running.shared.has_input_ended.replace(true) && is_cut {
                running.take(Item::Error(Error::Closed));
            }
        });
        ctx.fire_inactive();
        Ok(())
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.finish(ctx, Ok(()));
        Ok(())
    }
}

impl<T> fmt::Debug for Conversation<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Conversation").finish_non_exhaustive()
    }
}
