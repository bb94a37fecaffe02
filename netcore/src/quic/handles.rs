//! What a QUIC connection and its streams can do beyond what every channel can.

use std::cell::Cell;
use std::fmt;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use quinn_proto::{Connection as Proto, Dir, StreamId};

use super::carrier::Carrier;
use super::connection::Link;
use super::error::QuicError;
use super::options::{KeepAlive, application_code};
use super::streams::Stream;
use super::wires::StreamWire;
use crate::address::ToAddress;
use crate::channel::{Channel, Initializer, Registration};
use crate::error::{Error, Result};
use crate::future::{ChannelFuture, Promise};
use crate::pipeline::{Context, Pipeline};
use crate::transport::Transport;

/// A reason of this length fits into the smallest packet, beside any code and acknowledgements.
const REASON_BYTES: usize = 1000;

/// Who sends on a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[doc(alias = "QuicStreamType")]
pub enum StreamKind {
    /// Both sides.
    Bidirectional,
    /// Only the side that has opened it.
    Unidirectional,
}

/// The user event of a stream whose peer wants no more of it. It comes at once, even while the stream
/// is paused. Writes then fail with [`QuicError::Stopped`], and reading goes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "STOP_SENDING")]
pub struct StopSending {
    /// The application's code.
    pub code: u64,
}

/// A handle to a QUIC connection, for any thread.
#[derive(Clone)]
#[doc(alias = "QuicChannel")]
pub struct QuicConnection {
    link: Link,
    channel: Channel,
}

const NO_CONNECTION: Error = Error::unsupported("carry streams: it is no open QUIC connection");

impl QuicConnection {
    /// The connection that `channel` is, or whose stream it is. A client's has none until it has
    /// connected.
    pub fn of(channel: &Channel) -> Option<Self> {
        let own =
            |channel: &Channel| Some(Self { link: channel.attribute()?, channel: channel.clone() });
        own(channel).or_else(|| own(channel.parent()?))
    }

    /// The connection's channel.
    pub fn channel(&self) -> &Channel {
        &self.channel
    }

    /// Opens a stream, whose pipeline `initializer` builds on the connection's loop.
    ///
    /// The future's channel takes writes at once. The future completes when the peer's limit allows
    /// the stream, and fails with [`QuicError::NoStreamCredit`] if that takes longer than the connect
    /// timeout. The peer hears of a stream only when something is sent on it.
    ///
    /// Once a drain has reached the connection's tail, it fails with [`Error::Closed`], unless a stream
    /// of the peer's is still open. The new stream then hears `drain` too.
    #[doc(alias = "createStream")]
    pub fn open_stream(
        &self,
        kind: StreamKind,
        initializer: impl FnOnce(&mut Pipeline<'_>, QuicStream) + Send + 'static,
    ) -> ChannelFuture {
        let opened = QuicStream::open(&self.link, kind).map(|stream| {
            (stream.transport(), |promise| -> Initializer {
                let parts = Mutex::new(Some((stream, promise, initializer)));
                Arc::new(move |pipeline| {
                    if let Some((stream, promise, initializer)) = parts.lock().take() {
                        stream.attach(pipeline, promise);
                        initializer(pipeline, stream);
                    }
                })
            })
        });
        Registration::carried_by(&self.channel, opened)
    }

    /// Like [`open_stream`](Self::open_stream), for a handler of the connection itself, whose
    /// `initializer` need not be `Send`. That runs when the present callback has returned.
    ///
    /// # Errors
    /// If the channel of `ctx` is no QUIC connection, is not open, or has too many streams waiting.
    pub fn open_local_stream(
        ctx: &mut Context<'_>,
        kind: StreamKind,
        initializer: impl FnOnce(&mut Pipeline<'_>, QuicStream) + 'static,
    ) -> Result<Channel> {
        let missing = if ctx.channel().is_open() { NO_CONNECTION } else { Error::Closed };
        let stream = QuicStream::open(ctx.pipeline().layer().ok_or(missing)?, kind)?;
        let (transport, parts) = (stream.transport(), Cell::new(Some((stream, initializer))));
        let build = move |pipeline: &mut Pipeline<'_>| {
            if let Some((stream, initializer)) = parts.take() {
                stream.attach(pipeline, Promise::unwatched());
                initializer(pipeline, stream);
            }
        };
        Ok(ctx.carry(transport, Rc::new(build)))
    }

    /// Has `initializer` build the pipelines of the streams that this one connection's peer opens
    /// from now on, in place of the bootstrap's. The first stream comes after `active`. It stays on
    /// the connection's loop, so it may share state with the connection's handlers.
    ///
    /// # Errors
    /// If `pipeline` is not that of a QUIC connection.
    pub fn set_stream_handler(
        pipeline: &mut Pipeline<'_>,
        initializer: impl Fn(&mut Pipeline<'_>, QuicStream) + 'static,
    ) -> Result<()> {
        pipeline.find::<Carrier>().ok_or(NO_CONNECTION)?.set_initializer(Rc::new(initializer));
        Ok(())
    }

    /// What the peer is told when the channel is closed or aborted, in place of the usual
    /// [code](super::QuicOptions::close_code). A reason is cut to 1,000 bytes, between characters.
    ///
    /// # Panics
    /// If the code has more than 62 bits.
    #[track_caller]
    pub fn set_close_code(&self, code: u64, reason: &str) {
        let reason = &reason[..reason.floor_char_boundary(REASON_BYTES)];
        let (code, reason) = (application_code(code), Bytes::copy_from_slice(reason.as_bytes()));
        self.link.lock().set_farewell(code, reason);
    }

    /// Why the connection has ended, also if that was in good order. It is `None` until then, and
    /// after a failure of TLS.
    pub fn close_reason(&self) -> Option<QuicError> {
        self.link.lock().failure()?.quic().cloned()
    }

    /// Changes [when](super::QuicOptions::keep_alive) this connection pings its peer.
    pub fn set_keep_alive(&self, when: KeepAlive) {
        self.link.lock().set_keep_alive(when);
    }

    /// Goes on with new keys (RFC 9001, section 6), unless the last change is still under way. That
    /// also happens by itself, before a key is worn out.
    pub fn update_keys(&self) {
        self.link.lock().work().1.force_key_update();
    }

    /// Moves a client to a new socket at `local`, as after a change of network. Its streams go on.
    ///
    /// The future completes when packets leave from there. If it fails, the old socket stays.
    pub fn rebind(&self, local: impl ToAddress) -> ChannelFuture {
        let (promise, future) = self.channel.promise();
        match local.to_address() {
            Ok(local) => self.link.lock().ask_rebind(local, promise),
            Err(error) => promise.fail(error),
        }
        future
    }

    /// The longest datagram that can be written now, or `None` if one side takes none. It starts at
    /// a little over 1,100 bytes, and follows what the path is found to carry.
    pub fn max_datagram_size(&self) -> Option<usize> {
        self.link.lock().max_datagram_size()
    }

    /// The smoothed time of a round trip.
    pub fn round_trip_time(&self) -> Duration {
        self.link.lock().proto().rtt()
    }
}

impl fmt::Debug for QuicConnection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("QuicConnection").field(&self.channel).finish()
    }
}

/// A handle to a QUIC stream, for any thread. Its methods act at once, ahead of what waits in the
/// loop's queue, and do nothing once the stream has ended.
#[derive(Clone)]
#[doc(alias = "QuicStreamChannel")]
pub struct QuicStream {
    link: Link,
    id: StreamId,
    is_local: bool,
}

impl QuicStream {
    pub(super) fn new(link: Link, id: StreamId, is_local: bool) -> Self {
        Self { link, id, is_local }
    }

    fn open(link: &Link, kind: StreamKind) -> Result<Self> {
        let dir = if kind == StreamKind::Bidirectional { Dir::Bi } else { Dir::Uni };
        let id = link.lock().open_stream(dir)?;
        Ok(Self::new(link.clone(), id, true))
    }

    pub(super) fn transport(&self) -> Transport {
        StreamWire::transport(self.link.clone(), self.id, self.is_local || self.id.dir() == Dir::Bi)
    }

    /// Makes the channel of `pipeline` this stream's.
    pub(super) fn attach(&self, pipeline: &mut Pipeline<'_>, promise: Promise) {
        pipeline.heed_auto_read();
        let channel = pipeline.channel().clone();
        let mut connection = self.link.lock();
        let (streams, proto) = connection.work();
        streams.attach(self.id, &channel, promise, proto, pipeline.io());
    }

    /// The stream that `channel` is, from the start of its pipeline to its end. This searches the
    /// connection's streams, so a handler is better given the handle that its initializer gets.
    pub fn of(channel: &Channel) -> Option<Self> {
        let link: Link = channel.parent()?.attribute()?;
        let mut connection = link.lock();
        let (id, side) = (connection.streams().find(channel.id())?, connection.proto().side());
        Some(Self::new(link.clone(), id, id.initiator() == side))
    }

    /// Its number within its connection (RFC 9000, section 2.1).
    #[doc(alias = "streamId")]
    pub fn id(&self) -> u64 {
        self.id.into()
    }

    /// Who sends on it.
    pub fn kind(&self) -> StreamKind {
        match self.id.dir() {
            Dir::Bi => StreamKind::Bidirectional,
            Dir::Uni => StreamKind::Unidirectional,
        }
    }

    /// Whether this side has opened it.
    #[doc(alias = "isLocalCreated")]
    pub fn is_local(&self) -> bool {
        self.is_local
    }

    /// Whether it waits for the peer's limit of streams to allow it, so that none of it has left.
    pub fn is_waiting(&self) -> bool {
        self.link.lock().streams().get(self.id).is_some_and(|stream| stream.awaits_credit)
    }

    /// Whether the pipeline has been given the peer's last byte, and the end is known. Asked in the
    /// first handler's `read`, it tells that `input_closed` is next.
    pub fn has_read_all(&self) -> bool {
        self.link.lock().streams().get(self.id).is_some_and(|stream| stream.has_read_all())
    }

    fn change(&self, change: impl FnOnce(&mut Stream, &mut Proto)) {
        let mut connection = self.link.lock();
        let (streams, proto) = connection.work();
        if let Some(stream) = streams.get(self.id) {
            change(stream, proto);
            streams.note_change(self.id);
        }
    }

    /// Gives up the output: what the peer has not acknowledged is dropped, and writes fail with
    /// [`QuicError::ResetLocally`]. Reading goes on. [`abort`](Channel::abort) gives up both directions.
    ///
    /// # Panics
    /// If the code has more than 62 bits.
    #[track_caller]
    #[doc(alias = "RESET_STREAM", alias = "shutdownOutput")]
    pub fn reset(&self, code: u64) {
        let code = application_code(code);
        self.change(|stream, proto| stream.reset(QuicError::ResetLocally.into(), code, proto));
    }

    /// Gives up the input: what has not been read is dropped, and the peer is asked to stop. Writing
    /// goes on, and handlers hear `input_closed` when the output has ended too.
    ///
    /// # Panics
    /// If the code has more than 62 bits.
    #[track_caller]
    #[doc(alias = "STOP_SENDING", alias = "shutdownInput")]
    pub fn stop_sending(&self, code: u64) {
        let code = application_code(code);
        self.change(|stream, proto| stream.refuse_input(code, proto));
    }

    /// What the peer is told when this stream is aborted, in place of the usual
    /// [code](super::QuicOptions::abort_code).
    ///
    /// # Panics
    /// If the code has more than 62 bits.
    #[track_caller]
    pub fn set_abort_code(&self, code: u64) {
        let code = application_code(code);
        self.link
            .lock()
            .streams()
            .get(self.id)
            .into_iter()
            .for_each(|own| own.set_abort_code(code));
    }

    /// Makes this a stream that lasts as long as its connection, as HTTP/3's control streams do.
    ///
    /// Its bytes go before those of others. It hears no `drain`, and keeps neither a drain waiting nor
    /// a connection alive. A connection that closes waits for its bytes, and leaves it without an end.
    pub fn set_critical(&self) {
        let mut connection = self.link.lock();
        let (streams, proto) = connection.work();
        streams.get(self.id).into_iter().for_each(|stream| stream.set_critical(proto));
    }
}

impl fmt::Debug for QuicStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("QuicStream").field("id", &self.id()).field("kind", &self.kind()).finish()
    }
}
