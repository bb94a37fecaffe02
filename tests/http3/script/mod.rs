//! A peer that sends whatever bytes a test gives it, on QUIC over a simulated network.

#![allow(dead_code, reason = "each program uses its own part")]

mod application;
mod bytes;

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use netcore::quic::{
    KeepAlive, QuicBootstrap, QuicConnection, QuicError, QuicOptions, QuicServerBootstrap,
    QuicStream, StopSending, StreamKind,
};
use netcore::testing::Simulation;
use netcore::tls::{Identity, TlsClient, TlsServer, TrustRoots};
use netcore::{Bytes, Channel, Context, Error, EventLoopGroup, Handler, Message, Pipeline, Result};
use netcore_http::{BodyEnd, Request};
use netcore_http3::qpack::{Decoded, Decoder};
use netcore_http3::{ErrorCode, Http3Options, Http3Server, Multiplexer, NewStream};
use parking_lot::Mutex;
use support::authority::Authority;

use self::application::{Log, application};
pub use self::bytes::*;

pub const SECOND: Duration = Duration::from_secs(1);
/// Time for many round trips, and less than any limit.
const MOMENT: Duration = Duration::from_millis(500);

/// A server for the name `server`, and a client that trusts it.
pub fn tls() -> (TlsServer, TlsClient) {
    static KEYS: LazyLock<(TrustRoots, Identity)> = LazyLock::new(|| {
        let authority = Authority::new();
        (authority.roots(), authority.issue("server").identity())
    });
    (TlsServer::new(KEYS.1.clone()), TlsClient::trusting(&KEYS.0))
}

pub fn simulate<T>(test: impl FnOnce(&Simulation) -> T) -> T {
    Simulation::run(1, |sim| Ok(test(sim)))
}

/// One stream, as the script sees it.
struct Track {
    channel: Channel,
    stream: QuicStream,
    bytes: Vec<u8>,
    ending: Option<String>,
    stopped: Option<ErrorCode>,
}

type Tracks = Arc<Mutex<BTreeMap<u64, Track>>>;

struct Recorder(Tracks, u64);

impl Recorder {
    fn install(tracks: &Tracks, pipeline: &mut Pipeline<'_>, stream: QuicStream) {
        let (id, channel) = (stream.id(), pipeline.channel().clone());
        tracks
            .lock()
            .insert(id, Track { channel, stream, bytes: Vec::new(), ending: None, stopped: None });
        pipeline.add_last("recorder", Self(tracks.clone(), id));
    }

    fn edit(&self, edit: impl FnOnce(&mut Track)) -> Result<()> {
        self.0.lock().get_mut(&self.1).map(edit).ok_or(Error::Closed)
    }
}

impl Handler for Recorder {
    fn read(&mut self, _: &mut Context<'_>, message: Message) -> Result<()> {
        self.edit(|track| track.bytes.extend(message.downcast::<Bytes>().unwrap()))
    }

    fn input_closed(&mut self, _: &mut Context<'_>) -> Result<()> {
        self.edit(|track| _ = track.ending.get_or_insert("FIN".into()))
    }

    fn user_event(&mut self, _: &mut Context<'_>, event: Message) -> Result<()> {
        let code = event.downcast_ref::<StopSending>().map(|stop| ErrorCode(stop.code));
        self.edit(|track| track.stopped = track.stopped.or(code))
    }

    fn error(&mut self, _: &mut Context<'_>, error: Error) -> Result<()> {
        let Some(QuicError::Reset { code }) = error.downcast_ref() else { return Ok(()) };
        self.edit(|track| track.ending = Some(ErrorCode(*code).to_string()))
    }
}

pub struct Peer<'a> {
    pub sim: &'a Simulation,
    /// The connection of the end that is under test, and what its streams have heard.
    pub ours: Channel,
    pub log: Log,
    pub quic: QuicConnection,
    tracks: Tracks,
    _loops: [EventLoopGroup; 2],
}

fn patient() -> QuicOptions {
    QuicOptions::new().keep_alive(KeepAlive::Always).close_code(ErrorCode::NO_ERROR.0)
}

impl<'a> Peer<'a> {
    fn hosts(sim: &Simulation) -> [EventLoopGroup; 2] {
        ["server", "client"].map(|host| sim.on(host, || EventLoopGroup::new(1).unwrap()))
    }

    /// A client of our server, which has sent nothing so far.
    pub fn client(sim: &'a Simulation, options: Http3Options) -> Self {
        Self::client_with(sim, options, |quic| quic)
    }

    pub fn client_with(
        sim: &'a Simulation,
        options: Http3Options,
        edit: fn(QuicOptions) -> QuicOptions,
    ) -> Self {
        let (loops, (server_tls, client_tls)) = (Self::hosts(sim), tls());
        let (log, tracks, accepted) =
            (Log::default(), Tracks::default(), Arc::new(Mutex::new(None)));
        let (kept, recorded) = (accepted.clone(), tracks.clone());
        let server = Http3Server::new(&loops[0], &server_tls, application(&log)).options(options);
        let server =
            server.on_connection(move |pipeline| *kept.lock() = Some(pipeline.channel().clone()));
        server.bind("0.0.0.0:443").unwrap();
        let client =
            QuicBootstrap::new(&loops[1], &client_tls.alpn(["h3"])).quic_options(edit(patient()));
        let client = client
            .stream_handler(move |pipeline, stream| Recorder::install(&recorded, pipeline, stream));
        let quic = QuicConnection::of(&client.connect("server:443").wait().unwrap()).unwrap();
        assert!(sim.run_until(SECOND, || accepted.lock().is_some()));
        let ours = accepted.lock().take().unwrap();
        Self { sim, ours, log, quic, tracks, _loops: loops }
    }

    /// A server for our client, which has sent nothing so far.
    pub fn server(sim: &'a Simulation, options: Http3Options) -> Self {
        Self::server_with(sim, options, |quic| quic)
    }

    pub fn server_with(
        sim: &'a Simulation,
        options: Http3Options,
        edit: fn(QuicOptions) -> QuicOptions,
    ) -> Self {
        let (loops, (server_tls, client_tls)) = (Self::hosts(sim), tls());
        let (tracks, accepted) = (Tracks::default(), Arc::new(Mutex::new(None)));
        let (kept, recorded) = (accepted.clone(), tracks.clone());
        let server = QuicServerBootstrap::new(&loops[0], &server_tls.alpn(["h3"]))
            .quic_options(edit(patient()))
            .child_handler(move |pipeline| *kept.lock() = QuicConnection::of(pipeline.channel()))
            .stream_handler(move |pipeline, stream| Recorder::install(&recorded, pipeline, stream));
        server.bind("0.0.0.0:443").unwrap();
        let client = Multiplexer::client_bootstrap(&loops[1], &client_tls, &options);
        let ours = client.connect("server:443").wait().unwrap();
        assert!(sim.run_until(SECOND, || accepted.lock().is_some()));
        let quic = accepted.lock().take().unwrap();
        Self { sim, ours, log: Log::default(), quic, tracks, _loops: loops }
    }

    /// Opens its control stream with empty settings, and returns that.
    pub fn greet(&self) -> u64 {
        self.open_uni([&[0][..], &frame(SETTINGS, [])].concat())
    }

    /// Has our client open a stream, and send `request` on it if there is one.
    pub fn call(&self, request: impl Into<Option<Request>>) {
        let stream = NewStream::new(application(&self.log));
        self.ours.write_and_flush(request.into().into_iter().fold(stream, NewStream::with_request));
        self.settle();
    }

    /// Has our stream write its head, a piece of its body and perhaps its end.
    pub fn write_parts(
        &self,
        nth: usize,
        head: impl Into<Message>,
        piece: &'static str,
        end: Option<BodyEnd>,
    ) {
        let channel = self.log.channel(nth);
        channel.write(head.into());
        channel.write(piece.as_bytes());
        end.into_iter().for_each(|end| channel.write(end));
        channel.flush();
    }

    /// `None` if the connection has ended. `then` acts on the stream before anything has left.
    pub fn try_open(
        &self,
        kind: StreamKind,
        then: impl FnOnce(&Channel) + Send + 'static,
    ) -> Option<u64> {
        let tracks = self.tracks.clone();
        let opened = self.quic.open_stream(kind, move |pipeline, stream| {
            Recorder::install(&tracks, pipeline, stream);
            then(pipeline.channel());
        });
        let channel = opened.wait().ok()?;
        self.tracks
            .lock()
            .iter()
            .rev()
            .find(|(_, track)| track.channel == channel)
            .map(|(id, _)| *id)
    }

    pub fn open(&self, bytes: Vec<u8>) -> u64 {
        self.try_open(StreamKind::Bidirectional, |channel| channel.write_and_flush(bytes)).unwrap()
    }

    pub fn open_uni(&self, bytes: Vec<u8>) -> u64 {
        self.try_open(StreamKind::Unidirectional, |channel| channel.write_and_flush(bytes)).unwrap()
    }

    /// Opens a stream that has `bytes` and its end in one packet.
    pub fn ask(&self, bytes: Vec<u8>) -> u64 {
        let send = |channel: &Channel| {
            channel.write(bytes);
            channel.shutdown_output().on_complete(|_, _| ());
        };
        self.try_open(StreamKind::Bidirectional, send).unwrap()
    }

    pub fn channel(&self, id: u64) -> Channel {
        self.tracks.lock()[&id].channel.clone()
    }

    pub fn stream(&self, id: u64) -> QuicStream {
        self.tracks.lock()[&id].stream.clone()
    }

    pub fn send(&self, id: u64, bytes: impl Into<Bytes>) {
        self.channel(id).write_and_flush(bytes.into());
    }

    pub fn finish(&self, id: u64, bytes: impl Into<Bytes>) {
        self.channel(id).write(bytes.into());
        self.channel(id).shutdown_output().on_complete(|_, _| ());
    }

    pub fn settle(&self) {
        self.sim.sleep(MOMENT);
    }

    /// What our streams have heard, after a moment.
    pub fn heard(&self) -> Vec<String> {
        self.settle();
        self.log.take()
    }

    pub fn bytes(&self, id: u64) -> Vec<u8> {
        self.tracks.lock()[&id].bytes.clone()
    }

    /// The id of our unidirectional stream of this type.
    pub fn find_uni(&self, kind: u8) -> u64 {
        self.settle();
        let is_it = |track: &Track| {
            track.stream.kind() == StreamKind::Unidirectional && track.bytes.first() == Some(&kind)
        };
        *self
            .tracks
            .lock()
            .iter()
            .find(|(_, track)| is_it(track))
            .expect("there is such a stream")
            .0
    }

    /// The ids in our `GOAWAY` frames.
    pub fn go_aways(&self) -> Vec<u64> {
        let control = self.bytes(self.find_uni(0));
        let found = frames(&control[1..]).filter(|(kind, _)| *kind == GOAWAY);
        found.map(|(_, mut payload)| take_number(&mut payload).unwrap()).collect()
    }

    /// All that has come on a request stream after a moment, in one line, without dates.
    pub fn answer(&self, id: u64) -> String {
        self.settle();
        self.so_far(id)
    }

    pub fn so_far(&self, id: u64) -> String {
        let (tracks, mut words) = (self.tracks.lock(), Vec::new());
        for (kind, payload) in frames(&tracks[&id].bytes) {
            if kind == DATA {
                words.push(
                    String::from_utf8_lossy(&payload[..payload.len().min(60)]).trim().to_owned(),
                );
                continue;
            }
            let decoded = Decoder::new(0, 0).decode(id, payload, usize::MAX, |name, value| {
                let (name, value) = (name.escape_ascii(), value.escape_ascii());
                match &*name.to_string() {
                    "date" | "content-type" | ":scheme" | ":authority" => {}
                    ":status" | ":method" | ":path" => words.push(value.to_string()),
                    _ => words.push(format!("{name}={value}")),
                }
            });
            assert_eq!((kind, decoded), (HEADERS, Ok(Decoded::Whole)));
        }
        words.extend(tracks[&id].ending.clone());
        words.join(" ")
    }

    /// The code with which we have asked it to stop sending on a stream, after a moment.
    pub fn stopped(&self, id: u64) -> Option<ErrorCode> {
        self.settle();
        self.tracks.lock()[&id].stopped
    }

    /// The code with which we have closed the connection, after a moment.
    pub fn close_code(&self) -> Option<ErrorCode> {
        self.settle();
        self.quic.close_reason().map(|end| match end {
            QuicError::Closed { code, .. } => ErrorCode(code),
            other => panic!("the connection has ended otherwise: {other}"),
        })
    }
}
