//! The first handler of a connection's pipeline. It gives the peer's streams their channels, and
//! keeps a close back until the peer has acknowledged them.

use std::rc::Rc;
use std::sync::Arc;

use super::connection::{CloseKind, Link};
use super::handles::QuicStream;
use crate::error::Result;
use crate::future::Promise;
use crate::mistake::Mistake;
use crate::pipeline::{Context, Handler, Pipeline};
use crate::reactor::Readiness;
use crate::tls::TlsSession;
use crate::transport::layered::Signal;

/// A bootstrap's initializer of the peer's streams.
pub(super) type SharedInitializer = Arc<dyn Fn(&mut Pipeline<'_>, QuicStream) + Send + Sync>;

/// The same for one connection, on its loop.
type StreamInitializer = Rc<dyn Fn(&mut Pipeline<'_>, QuicStream)>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Open,
    /// A close waits here for the connection to end.
    Closing,
    Ended,
}

pub(super) struct Carrier {
    /// Absent until a client has connected.
    link: Option<Link>,
    initializer: Option<StreamInitializer>,
    phase: Phase,
}

impl Carrier {
    /// Starts the pipeline of a connection.
    pub(super) fn install(pipeline: &mut Pipeline<'_>, streams: Option<SharedInitializer>) {
        let initializer = streams.map(|shared| -> StreamInitializer {
            Rc::new(move |pipeline, stream| shared(pipeline, stream))
        });
        pipeline.channel().set_has_tls(true);
        let link = introduce(pipeline);
        pipeline.add_last("quic", Self { link, initializer, phase: Phase::Open });
    }

    pub(super) fn set_initializer(&mut self, initializer: StreamInitializer) {
        self.initializer = Some(initializer);
    }

    fn open_streams(&self, ctx: &mut Context<'_>, link: &Link) {
        loop {
            let Some(id) = link.lock().streams().next_arrival() else { return };
            let stream = QuicStream::new(link.clone(), id, false);
            let transport = stream.transport();
            // Without an initializer the transport is dropped, which refuses the stream.
            let Some(initializer) = self.initializer.clone() else {
                report_no_stream_handler(ctx);
                continue;
            };
            let build = move |pipeline: &mut Pipeline<'_>| {
                stream.attach(pipeline, Promise::unwatched());
                initializer(pipeline, stream.clone());
            };
            let key = ctx.carry(transport, Rc::new(build)).key();
            ctx.io().signal(key, Signal::Ready(Readiness::READABLE));
        }
    }

    /// Passes the connection's end on, behind all that its streams hear of it.
    fn conclude(&mut self, ctx: &mut Context<'_>, link: &Link) {
        let Some(verdict) = link.lock().take_verdict() else { return };
        verdict.loss.into_iter().for_each(|loss| ctx.fail_close(loss));
        if std::mem::replace(&mut self.phase, Phase::Ended) == Phase::Closing {
            return ctx.close();
        }
        // A connection that is paused for its datagrams' sake would never read the end.
        let failed = !verdict.is_orderly || ctx.reads_paused();
        signal_self(ctx, Signal::Ready(Readiness { failed, ..Readiness::HUNG_UP }));
    }
}

/// Makes the facts of an established connection the attributes of its channel.
fn introduce(pipeline: &mut Pipeline<'_>) -> Option<Link> {
    let link = pipeline.layer::<Link>()?.clone();
    let session = link.lock().session();
    session.into_iter().for_each(|session| drop(pipeline.channel().set_attribute(session)));
    pipeline.channel().set_attribute(link.clone());
    Some(link)
}

fn signal_self(ctx: &mut Context<'_>, signal: Signal) {
    let key = ctx.channel().key();
    ctx.io().signal(key, signal);
}

fn report_no_stream_handler(ctx: &Context<'_>) {
    Mistake::report("no stream handler", (), || {
        Mistake::new(
            format!(
                "{} has no handler for the streams of its peer, and refuses them",
                ctx.channel()
            ),
            "call `stream_handler` on its bootstrap, or allow no streams in its `QuicOptions`",
        )
    });
}

impl Handler for Carrier {
    fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.link = self.link.take().or_else(|| introduce(&mut ctx.pipeline()));
        let number = ctx.number();
        self.link.iter().for_each(|link| link.lock().set_handler(ctx.channel().key(), number));
        ctx.fire_active();
        ctx.channel()
            .attribute::<TlsSession>()
            .into_iter()
            .for_each(|own| ctx.fire_user_event(own));
        // What has arrived by now waits until the handlers have heard those two.
        signal_self(ctx, Signal::Ready(Readiness::READABLE));
        signal_self(ctx, Signal::Wake(number));
        Ok(())
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let Some(link) = self.link.clone() else { return Ok(()) };
        let moved_to = link.lock().take_move();
        moved_to.into_iter().for_each(|peer| ctx.set_peer_address(peer.into()));
        self.open_streams(ctx, &link);
        self.conclude(ctx, &link);
        Ok(())
    }

    fn drain(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if let (Some(link), Phase::Open) = (&self.link, self.phase) {
            self.open_streams(ctx, link);
            link.lock().streams().drain(ctx.io());
        }
        ctx.fire_drain();
        Ok(())
    }

    fn close(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let Some(link) = self.link.clone().filter(|_| self.phase != Phase::Ended) else {
            ctx.close();
            return Ok(());
        };
        self.phase = Phase::Closing;
        if ctx.channel().is_aborted() {
            link.lock().close_as_aborted();
        }
        if link.lock().set_next_close(CloseKind::Now) == CloseKind::WhenIdle {
            link.lock().close_when_idle(ctx.io());
        } else {
            link.lock().close(ctx.now());
            ctx.discard_input();
        }
        ctx.flush();
        signal_self(ctx, Signal::Ready(Readiness::WRITABLE));
        self.conclude(ctx, &link);
        Ok(())
    }

    /// A channel that ends before its connection has must not claim that all was delivered.
    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let Some(link) = &self.link else { return Ok(()) };
        let mut connection = link.lock();
        let (in_doubt, verdict) = (connection.in_doubt(), connection.take_verdict());
        drop(connection);
        ctx.lose(in_doubt);
        verdict.and_then(|verdict| verdict.loss).into_iter().for_each(|loss| ctx.fail_close(loss));
        ctx.abort();
        Ok(())
    }
}
