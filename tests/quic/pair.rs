//! A server and its clients, and records of what their channels hear.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use netcore::quic::{
    QuicBootstrap, QuicConnection, QuicError, QuicOptions, QuicServerBootstrap, QuicStream,
    StopSending, StreamKind,
};
use netcore::testing::Simulation;
use netcore::tls::{TlsClient, TlsServer};
use netcore::{
    Bytes, Channel, Context, Error, EventLoopGroup, InboundHandler, Message, Pipeline, Result,
};
use parking_lot::Mutex;
use support::authority::{Authority, Issued};

use crate::probe::Echo;

pub const SECOND: Duration = Duration::from_secs(1);
pub static AUTHORITY: LazyLock<Authority> = LazyLock::new(Authority::new);
pub static LOCALHOST: LazyLock<Issued> = LazyLock::new(|| AUTHORITY.issue("localhost"));

pub fn server_tls() -> TlsServer {
    TlsServer::new(LOCALHOST.identity()).alpn(["echo"])
}

pub fn client_tls() -> TlsClient {
    AUTHORITY.client().alpn(["echo"])
}

/// Echoes streams and datagrams.
pub fn echo_server(workers: &EventLoopGroup, tls: &TlsServer) -> QuicServerBootstrap {
    QuicServerBootstrap::new(workers, tls)
        .child_handler(|pipeline| _ = pipeline.add_last("echo", Echo))
        .stream_handler(|pipeline, _| _ = pipeline.add_last("echo", Echo))
}

pub fn client(tls: &TlsClient) -> QuicBootstrap {
    QuicBootstrap::new(EventLoopGroup::new(1).unwrap(), tls).server_name("localhost")
}

#[track_caller]
pub fn cause<T: std::fmt::Debug>(result: Result<T>) -> QuicError {
    let error = result.unwrap_err();
    error.downcast_ref().cloned().unwrap_or_else(|| panic!("{error} is no error of QUIC"))
}

/// A channel, with the bytes and the other events that have reached its last handler.
#[derive(Clone)]
pub struct Tap {
    pub channel: Channel,
    heard: Arc<Mutex<(Vec<u8>, Vec<String>)>>,
}

impl Tap {
    pub fn on(pipeline: &mut Pipeline<'_>) -> Self {
        let tap = Self { channel: pipeline.channel().clone(), heard: Arc::default() };
        pipeline.add_last("tap", tap.clone());
        tap
    }

    /// Opens a stream, which may still wait for the peer to allow it.
    pub fn open(connection: &Channel, kind: StreamKind) -> Self {
        let heard = Arc::<Mutex<_>>::default();
        let same = heard.clone();
        let opened = QuicConnection::of(connection).unwrap().open_stream(kind, |pipeline, _| {
            pipeline.add_last("tap", Self { channel: pipeline.channel().clone(), heard: same });
        });
        Self { channel: opened.channel().clone(), heard }
    }

    pub fn bytes(&self) -> Vec<u8> {
        self.heard.lock().0.clone()
    }

    pub fn received(&self) -> usize {
        self.heard.lock().0.len()
    }

    pub fn events(&self) -> Vec<String> {
        self.heard.lock().1.clone()
    }

    pub fn stream(&self) -> QuicStream {
        QuicStream::of(&self.channel).unwrap()
    }

    pub fn connection(&self) -> QuicConnection {
        QuicConnection::of(&self.channel).unwrap()
    }

    fn note(&self, event: impl Into<String>) {
        self.heard.lock().1.push(event.into());
    }
}

impl InboundHandler for Tap {
    type Message = Bytes;

    fn read(&mut self, _: &mut Context<'_>, bytes: Bytes) -> Result<()> {
        self.heard.lock().0.extend_from_slice(&bytes);
        Ok(())
    }

    fn user_event(&mut self, _: &mut Context<'_>, event: Message) -> Result<()> {
        if let Some(StopSending { code, .. }) = event.downcast_ref() {
            self.note(format!("stop {code}"));
        }
        Ok(())
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.note("end");
        ctx.fire_input_closed();
        Ok(())
    }

    /// A stream finishes its work, and a connection leaves the drain to its tail.
    fn drain(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.note("drain");
        if QuicStream::of(ctx.channel()).is_none() {
            ctx.fire_drain();
        }
        Ok(())
    }

    fn error(&mut self, _: &mut Context<'_>, error: Error) -> Result<()> {
        self.note(
            error.downcast_ref::<QuicError>().map_or(error.to_string(), |own| format!("{own:?}")),
        );
        Ok(())
    }
}

pub type Taps = Arc<Mutex<Vec<Tap>>>;

/// A simulated server whose connections and streams are tapped, and one client.
pub struct Pair {
    pub workers: EventLoopGroup,
    pub listener: Channel,
    pub client: Tap,
    pub connections: Taps,
    pub streams: Taps,
}

pub fn tapped(workers: &EventLoopGroup, tls: &TlsServer) -> (QuicServerBootstrap, Taps, Taps) {
    let [connections, streams] = [(); 2].map(|()| Taps::default());
    let (kept_connections, kept_streams) = (connections.clone(), streams.clone());
    let server = QuicServerBootstrap::new(workers, tls)
        .child_handler(move |pipeline| kept_connections.lock().push(Tap::on(pipeline)))
        .stream_handler(move |pipeline, _| kept_streams.lock().push(Tap::on(pipeline)));
    (server, connections, streams)
}

pub fn connect(client: &QuicBootstrap, address: impl netcore::ToAddress) -> Result<Tap> {
    let tap = Arc::<Mutex<Option<Tap>>>::default();
    let kept = tap.clone();
    let connect =
        client.connect_with(address, move |pipeline| *kept.lock() = Some(Tap::on(pipeline)));
    connect.wait_timeout(support::PATIENCE)?;
    Ok(tap.lock().take().unwrap())
}

impl Pair {
    pub fn new(sim: &Simulation) -> Self {
        Self::with(sim, QuicOptions::new(), |server| server)
    }

    /// Both sides have `options`.
    pub fn with(
        sim: &Simulation,
        options: QuicOptions,
        set_up: impl FnOnce(QuicServerBootstrap) -> QuicServerBootstrap,
    ) -> Self {
        let workers = sim.on("server", || EventLoopGroup::new(2).unwrap());
        let (server, connections, streams) = tapped(&workers, &server_tls());
        let listener = set_up(server.quic_options(options.clone())).bind("0.0.0.0:443").unwrap();
        let client = connect(&client(&client_tls()).quic_options(options), "server:443").unwrap();
        sim.sleep(SECOND);
        Self { workers, listener, client, connections, streams }
    }

    pub fn server(&self) -> Tap {
        self.connections.lock()[0].clone()
    }

    /// The two ends of a stream on which the client has written `first`.
    pub fn stream(&self, sim: &Simulation, first: impl Into<Bytes>) -> (Tap, Tap) {
        let near = Tap::open(&self.client.channel, StreamKind::Bidirectional);
        near.channel.write_and_flush(first.into());
        sim.sleep(SECOND);
        (near, self.streams.lock().last().unwrap().clone())
    }
}

/// Runs `test` in a simulation.
pub fn simulate(test: impl FnOnce(&Simulation) -> Result<()>) {
    Simulation::run(1, test);
}
