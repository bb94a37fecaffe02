//! A connection that carries many exchanges at once, each on a stream.

use std::sync::atomic::{AtomicBool, AtomicU8, Ordering};
use std::sync::{Arc, Weak};

use netcore::{Channel, Context, Error, Handler, Pipeline, Result, task};

use super::carrier::Carrier;
use super::host::Host;
use super::job::Job;
use crate::client::agent::protocol::{ClientProtocol, Verdict};

/// After this many calls in a row have waited for an answer in vain, the path may be dead. One
/// proves only that a request was slow.
const MAX_MISSES: u8 = 2;

/// Its host holds it, and so does each of its streams. The last to let go closes it.
pub(super) struct Multiplexed {
    channel: Channel,
    protocol: Arc<dyn ClientProtocol>,
    /// Whether it has had a stream since its keeper last looked.
    was_used: AtomicBool,
    /// How many calls have run out of time since it last brought a response.
    misses: AtomicU8,
}

impl Multiplexed {
    pub(super) fn install(
        pipeline: &mut Pipeline<'_>,
        protocol: Arc<dyn ClientProtocol>,
        host: &Arc<Host>,
    ) -> Arc<Self> {
        let (channel, host) = (pipeline.channel().clone(), host.clone());
        protocol.install(pipeline, &host.route.limits());
        let this = Arc::new(Self { channel, protocol, was_used: true.into(), misses: 0.into() });
        pipeline.add_last("client", Keeper { host, connection: Arc::downgrade(&this) });
        this
    }

    /// Whether the origin has announced it, and would answer on TCP too.
    pub(super) fn is_alternative(&self) -> bool {
        self.protocol.alt_svc().is_some()
    }

    pub(super) fn channel(&self) -> &Channel {
        &self.channel
    }

    pub(super) fn carry(self: Arc<Self>, host: Arc<Host>, job: Job) {
        let this = self.clone();
        self.was_used.store(true, Ordering::Relaxed);
        self.protocol.open_stream(
            &self.channel,
            Box::new(move |pipeline| {
                host.route.settings.message_hooks.iter().for_each(|edit| edit(pipeline));
                pipeline.add_last("client", Carrier::of_stream(host, this, job));
            }),
        );
    }

    pub(super) fn note_answer(&self, host: &Host) {
        if self.is_alternative() {
            host.alternative().note_answer();
        }
        self.misses.store(0, Ordering::Relaxed);
    }

    pub(super) fn note_miss(&self, host: &Host) {
        if self.misses.fetch_add(1, Ordering::Relaxed) >= MAX_MISSES - 1 {
            self.give_up(host);
        }
    }

    pub(super) fn give_up(&self, host: &Host) {
        if self.is_alternative() {
            host.alternative().note_failure(task::now());
        }
        host.retire(&self.channel);
    }

    pub(super) fn judge(&self, host: &Host, error: &Error) -> Verdict {
        let verdict = self.protocol.judge(error);
        match verdict {
            Verdict::GoneAway => host.retire(&self.channel),
            Verdict::Lost | Verdict::Unsuited => self.give_up(host),
            _ => {}
        }
        verdict
    }
}

impl Drop for Multiplexed {
    fn drop(&mut self) {
        self.channel.close();
    }
}

/// The connection's last handler, which retires it when it ends or has long been idle.
struct Keeper {
    host: Arc<Host>,
    connection: Weak<Multiplexed>,
}

impl Handler for Keeper {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.timer(ctx)
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let has_streams = self.connection.strong_count() > 1;
        let Some(connection) = self.connection.upgrade() else { return Ok(()) };
        if connection.was_used.swap(has_streams, Ordering::Relaxed) || has_streams {
            let half = self.host.route.settings.idle_timeout / 2;
            ctx.set_timer(half.max(std::time::Duration::from_millis(10)));
        } else {
            self.host.retire(ctx.channel());
        }
        Ok(())
    }

    /// Those who are still served during a graceful shutdown get another connection.
    fn drain(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.host.retire(ctx.channel());
        Ok(())
    }

    /// Each stream is told the cause, so it is not logged.
    fn error(&mut self, ctx: &mut Context<'_>, _: Error) -> Result<()> {
        self.host.retire(ctx.channel());
        ctx.close();
        Ok(())
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.host.retire(ctx.channel());
        Ok(())
    }
}
