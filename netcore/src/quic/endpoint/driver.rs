//! The channel by which an endpoint has its place in a loop. No user sees it.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use super::Endpoint;
use crate::channel::{Registration, Start};
use crate::error::{Error, Result};
use crate::event_loop::current;
use crate::future::Promise;
use crate::message::Message;
use crate::pipeline::{Context, Handler, Pipeline};
use crate::reactor::Readiness;
use crate::transport::{Io, Outbox, Received, Refused, Transport, Wire};

/// Passes on that the socket is readable. The endpoint reads it by itself.
struct Bell;

impl Wire for Bell {
    fn reads_per_turn(&self) -> usize {
        1
    }

    fn receive(&mut self, _: &mut Io, readiness: &mut Readiness) -> Received {
        readiness.readable = false;
        Received::Message(Message::new(Bytes::new()))
    }

    fn write(
        &mut self,
        _: Message,
        promise: Promise,
        _: &mut Outbox,
        _: &mut Io,
    ) -> Result<(), Refused> {
        Err(Refused(promise, Error::Closed))
    }
}

struct Driver(Arc<Mutex<Endpoint>>);

impl Endpoint {
    /// Puts the endpoint to work on this thread's loop, until it has finished.
    pub(in crate::quic) fn start(self) -> Arc<Mutex<Self>> {
        let endpoint = Arc::new(Mutex::new(self));
        let driven = endpoint.clone();
        let build = move |pipeline: &mut Pipeline<'_>| {
            pipeline.add_last("endpoint", Driver(driven.clone()));
        };
        let (here, start) = (current::expect("QUIC"), Start::Open(Transport::layered(Bell)));
        Registration::create(here.event_loop(), Arc::default(), start, Arc::new(build));
        endpoint
    }
}

impl Driver {
    fn run(&self, ctx: &mut Context<'_>, step: impl FnOnce(&mut Endpoint, &mut Io)) -> Result<()> {
        let mut endpoint = self.0.lock();
        step(&mut endpoint, ctx.io());
        if endpoint.is_finished() {
            ctx.close();
        } else if let Some(deadline) = endpoint.deadline(ctx.io()) {
            ctx.set_timer_at(deadline);
        }
        Ok(())
    }
}

impl Handler for Driver {
    fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.0.lock().watch(ctx.channel().key(), ctx.waker(), ctx.io())?;
        self.timer(ctx)
    }

    fn read(&mut self, ctx: &mut Context<'_>, _: Message) -> Result<()> {
        self.run(ctx, Endpoint::on_readable)
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.run(ctx, Endpoint::on_timer)
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.run(ctx, Endpoint::on_woken)
    }

    /// Its listener and its connections drain by themselves, and it outlives them.
    fn drain(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.run(ctx, Endpoint::catch_up)
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.0.lock().stop(ctx.io());
        Ok(())
    }
}
