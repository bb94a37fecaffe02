//! The state machine of one connection. It does no I/O, and is told the time.
//!
//! Bytes go in through [`Connection::receive`] and HTTP messages through [`Connection::send`].
//! What the application must hear collects in `events`, and what the peer must hear in `output`.

mod control;
mod flow;
mod growth;
mod guards;
mod inbound;
mod linger;
mod liveness;
mod outbound;
mod output;
mod refusal;
mod scheduler;
mod shutdown;
mod stream;
mod stream_table;
mod timeouts;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use netcore::Message;

use self::flow::Credit;
use self::growth::Path;
use self::guards::Guards;
use self::inbound::HeaderBlock;
use self::linger::Lingering;
use self::liveness::Liveness;
pub(crate) use self::output::Chunk;
use self::output::Output;
use self::shutdown::Shutdown;
use self::stream_table::StreamTable;
use crate::options::Limits;
use crate::wire::{self, DEFAULT_WINDOW, HEADER_LEN, Header, MAX_PAYLOAD, PREFACE, kind};
use crate::{ConnectionError, ErrorCode, Frame, Settings, StreamError, StreamId, hpack};

type Result<T = ()> = std::result::Result<T, ConnectionError>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Server,
    Client,
}

/// The owner's own name for a stream, which comes back with its events.
pub(crate) type Tag = u32;

pub(crate) enum Event {
    /// A client has opened a stream with this request or head. The owner may now tag it.
    Opened {
        stream: StreamId,
        message: Message,
        expects_continue: bool,
    },
    /// Any later part. `credit` is what to [consume](Connection::consume) for it.
    Received {
        stream: StreamId,
        tag: Tag,
        message: Message,
        credit: usize,
    },
    /// Writes of this weight have left the stream's queue.
    Sent {
        stream: StreamId,
        tag: Tag,
        weight: usize,
    },
    /// A stream that the owner knows is gone. `cut_short` says that its inbound message was, and
    /// `dropped` that some of what it wrote was never sent.
    Closed {
        stream: StreamId,
        tag: Tag,
        error: Option<Box<StreamError>>,
        cut_short: bool,
        dropped: bool,
    },
    /// A stream was turned away before the owner heard of it.
    Refused(Box<StreamError>),
    Control(Box<Frame>),
}

/// What the peer must send next.
enum Expecting {
    Preface,
    FirstSettings,
    Frame,
    Continuation(Box<HeaderBlock>),
}

/// The settings that one end has in force.
struct InForce {
    initial_window: u32,
    max_streams: u32,
}

pub(crate) struct Connection {
    pub(crate) role: Role,
    pub(crate) limits: Arc<Limits>,
    pub(crate) events: VecDeque<Event>,
    pub(crate) output: Output,
    /// The owner keeps this up to date.
    pub(crate) now: Instant,
    /// The transport is secure, so a request that names no scheme has `https`.
    pub(crate) is_secure: bool,
    /// Why its end has cost a stream data that was written. The owner takes it.
    pub(crate) loss: Option<Box<StreamError>>,
    expecting: Expecting,
    streams: StreamTable,
    lingering: Lingering,
    /// Streams with data to send and the window for it, in the order of their turns.
    ready: VecDeque<StreamId>,
    decoder: hpack::Decoder,
    encoder: hpack::Encoder,
    ours: InForce,
    theirs: InForce,
    max_header_list_size: usize,
    unacknowledged: VecDeque<(Settings, Instant)>,
    send_window: i64,
    credit: Credit,
    guards: Guards,
    shutdown: Shutdown,
    /// The code of the peer's `GOAWAY`.
    peer_is_going: Option<ErrorCode>,
    liveness: Liveness,
    path: Path,
    /// The latest request whose head did not arrive at once, and when it began to.
    slow_head: Option<(StreamId, Instant)>,
    /// When the last stream closed.
    idle_since: Instant,
    /// When the peer last took data.
    progress_at: Instant,
    /// For the field section that is being decoded.
    scratch: Vec<u8>,
}

impl Connection {
    /// A connection whose own preface is in its output.
    pub(crate) fn new(role: Role, limits: Arc<Limits>, now: Instant) -> Self {
        let mut this = Self {
            role,
            events: VecDeque::new(),
            output: Output::default(),
            now,
            is_secure: limits.tls_ends_elsewhere,
            loss: None,
            expecting: if role == Role::Server {
                Expecting::Preface
            } else {
                Expecting::FirstSettings
            },
            streams: StreamTable::default(),
            lingering: Lingering::default(),
            ready: VecDeque::new(),
            decoder: hpack::Decoder::new(4096),
            encoder: hpack::Encoder::new(),
            ours: InForce {
                initial_window: DEFAULT_WINDOW,
                max_streams: limits.max_concurrent_streams,
            },
            // Until the server has named its limit, a client risks one stream.
            theirs: InForce { initial_window: DEFAULT_WINDOW, max_streams: 1 },
            max_header_list_size: limits.max_header_list_size as usize,
            unacknowledged: VecDeque::new(),
            send_window: DEFAULT_WINDOW.into(),
            credit: Credit::new(limits.connection_window()),
            guards: Guards::new(&limits, now),
            shutdown: Shutdown::No,
            peer_is_going: None,
            liveness: Liveness::new(now),
            path: Path::default(),
            slow_head: None,
            idle_since: now,
            progress_at: now,
            scratch: Vec::new(),
            limits,
        };
        if role == Role::Client {
            this.output.buffer().extend_from_slice(PREFACE);
        }
        this.send_settings(Self::first_settings(role, &this.limits));
        this.send_window_update(0, this.limits.connection_window() - DEFAULT_WINDOW);
        this
    }

    pub(crate) fn first_settings(role: Role, limits: &Limits) -> Settings {
        let mut settings = Settings::new()
            .with_initial_window_size(limits.stream_window)
            .with_max_header_list_size(limits.max_header_list_size);
        match role {
            Role::Server => {
                settings = settings.with_max_concurrent_streams(limits.max_concurrent_streams)
            }
            Role::Client => settings.enable_push = Some(0),
        }
        settings
    }

    /// Whether the peer's preface is complete.
    pub(crate) fn is_established(&self) -> bool {
        !matches!(self.expecting, Expecting::Preface | Expecting::FirstSettings)
    }

    /// Takes one frame from the front of `input`, and returns its length: 0 if it is not all there.
    #[inline]
    pub(crate) fn receive(&mut self, input: &[u8]) -> Result<usize> {
        if let Expecting::Preface = self.expecting {
            if !PREFACE.starts_with(&input[..input.len().min(PREFACE.len())]) {
                return Err(ConnectionError::protocol(
                    "the client did not start with the HTTP/2 preface",
                ));
            } else if input.len() < PREFACE.len() {
                return Ok(0);
            }
            self.expecting = Expecting::FirstSettings;
            return Ok(PREFACE.len());
        }
        let Some(header) = Header::decode(input) else { return Ok(0) };
        self.check_order(header)?;
        let Some(payload) = input.get(HEADER_LEN..HEADER_LEN + header.length) else {
            match (header.kind, StreamId::new(header.stream)) {
                (kind::HEADERS, Some(stream)) => self.note_slow_head(stream),
                (kind::DATA, Some(stream)) => self.note_slow_data(stream),
                _ => {}
            }
            return Ok(0);
        };
        match (header.kind, StreamId::new(header.stream)) {
            (kind::HEADERS, Some(stream)) => self.on_headers(stream, header, payload)?,
            (kind::DATA, Some(stream)) => self.on_data(stream, header, payload)?,
            (kind::CONTINUATION, Some(_)) => self.on_continuation(header, payload)?,
            (kind::PRIORITY, Some(stream)) => control::check_priority(stream, payload)?,
            (kind::RST_STREAM, Some(stream)) => self.on_reset(stream, payload)?,
            (kind::WINDOW_UPDATE, stream) => self.on_window_update(stream, payload)?,
            (kind::SETTINGS, None) => self.on_settings(header, payload)?,
            (kind::PING, None) => self.on_ping(header, payload)?,
            (kind::GOAWAY, None) => self.on_go_away(payload)?,
            (kind::PUSH_PROMISE, _) => {
                return Err(ConnectionError::protocol("pushes are not enabled"));
            }
            (..=kind::CONTINUATION, _) => {
                return Err(ConnectionError::protocol(
                    "a frame belongs on a stream, or on none, and is not there",
                ));
            }
            // Section 5.5: unknown frames are ignored.
            _ => {}
        }
        if self.output.control_frames > self.limits.max_queued_control_frames {
            return Err(ConnectionError::flood("the peer asks for frames that it does not read"));
        }
        Ok(HEADER_LEN + header.length)
    }

    /// What can be told from a frame's header, without waiting for its payload.
    #[inline]
    fn check_order(&self, header: Header) -> Result {
        match &self.expecting {
            Expecting::FirstSettings
                if header.kind != kind::SETTINGS || header.has(wire::flag::ACK) =>
            {
                Err(ConnectionError::protocol(
                    "the peer did not start with SETTINGS, so it may not speak HTTP/2",
                ))
            }
            Expecting::Continuation(block)
                if header.kind != kind::CONTINUATION || header.stream != block.stream.get() =>
            {
                Err(ConnectionError::protocol("another frame interrupts a header block"))
            }
            _ if header.length > MAX_PAYLOAD => Err(ConnectionError::new(
                ErrorCode::FRAME_SIZE_ERROR,
                "a frame is larger than 16,384 bytes",
            )),
            _ => Ok(()),
        }
    }

    fn report(&mut self, frame: Frame) {
        self.events.push_back(Event::Control(Box::new(frame)));
    }
}
