//! A channel whose peer, loop and clock are the test itself.

use std::any::{Any, type_name};
use std::fmt;
use std::time::{Duration, Instant};

use bytes::{Bytes, BytesMut};

use crate::channel::{Channel, Channels};
use crate::error::Error;
use crate::event_loop::Engine;
use crate::event_loop::runtime::unbudgeted;
use crate::future::ChannelFuture;
use crate::message::Message;
use crate::options::ChannelOptions;
use crate::pipeline::{Dispatcher, Event, IntoHandler, Pipeline, TAIL};
use crate::reactor::{TimeSource, deadline_after};
use crate::transport::{Arrival, Capture, FileRegion};

/// An active channel that runs on the calling thread, by the same rules as a real one.
///
/// It keeps what leaves either end of its pipeline for the test to read. Each method first
/// finishes whatever can be done without waiting, and time passes only by
/// [`advance`](Self::advance). As on a real channel, an error that reaches the tail closes it.
///
/// ```
/// use netcore::codec::{LineDecoder, StringCodec};
/// use netcore::testing::EmbeddedChannel;
///
/// let mut channel = EmbeddedChannel::new(|pipeline| {
///     pipeline.add_last("lines", LineDecoder::new(80)).add_last("text", StringCodec::new());
/// });
/// channel.write_inbound_bytes("hel");
/// assert_eq!(channel.read_inbound::<String>(), None);
/// channel.write_inbound_bytes("lo\n");
/// assert_eq!(channel.read_inbound::<String>().unwrap(), "hello");
/// ```
pub struct EmbeddedChannel {
    engine: Engine,
    channel: Channel,
    capture: Capture,
}

impl EmbeddedChannel {
    /// A channel whose pipeline `initializer` builds.
    pub fn new(initializer: impl FnOnce(&mut Pipeline<'_>)) -> Self {
        Self::with_options(ChannelOptions::default(), initializer)
    }

    /// A channel with just one handler, called `"handler"`.
    pub fn with_handler<Via>(
        handler: impl IntoHandler<Via>, // If it decodes and encodes, add `Codec::new(it)`.
    ) -> Self {
        Self::new(|pipeline| {
            pipeline.add_last("handler", handler);
        })
    }

    /// Like [`new`](Self::new), with options.
    pub fn with_options(
        options: ChannelOptions,
        initializer: impl FnOnce(&mut Pipeline<'_>),
    ) -> Self {
        let (mut engine, capture) =
            (Engine::by_hand("embedded", TimeSource::manual()), Capture::default());
        let (_entered, event_loop) = (engine.enter(), engine.event_loop().clone());
        event_loop.claim_thread();
        engine.channels().begin_turn();
        let channel = unbudgeted(|| {
            let channel =
                engine.channels().embed(&event_loop, options, capture.transport(), initializer);
            engine.channels().settle();
            channel
        });
        let mut this = Self { engine, channel, capture };
        this.run_pending();
        this
    }

    fn act<R>(&mut self, action: impl FnOnce(&mut Channels, &Channel) -> R) -> R {
        self.run_pending();
        let _entered = self.engine.enter();
        let result = unbudgeted(|| {
            let result = action(self.engine.channels(), &self.channel);
            self.engine.channels().settle();
            result
        });
        self.run_pending();
        result
    }

    fn drive<R>(&mut self, action: impl FnOnce(&mut Dispatcher<'_>) -> R) -> Option<R> {
        self.act(|channels, channel| channels.with_pipeline(channel, action))
    }

    fn arrive(&mut self, arrival: Arrival) {
        self.act(|channels, channel| channels.arrive(channel, arrival));
    }

    /// The channel's handle. Its operations are applied by the next method called here.
    pub fn channel(&self) -> &Channel {
        &self.channel
    }

    /// Whether the channel has not yet closed.
    pub fn is_open(&mut self) -> bool {
        self.run_pending();
        self.channel.is_open()
    }

    /// Looks at or edits the pipeline. Returns `None` if the channel has closed.
    pub fn with_pipeline<R>(&mut self, action: impl FnOnce(&mut Pipeline<'_>) -> R) -> Option<R> {
        self.drive(|pipeline| action(&mut pipeline.editor()))
    }

    /// Delivers `message` from the head, as one batch of reads. It waits while reads are paused.
    pub fn write_inbound(&mut self, message: impl Any + Send) {
        self.arrive(Arrival::Read(Message::new(message), 0));
    }

    /// [`write_inbound`](Self::write_inbound) with a copy of `bytes`, as a socket would deliver it.
    pub fn write_inbound_bytes(&mut self, bytes: impl AsRef<[u8]>) {
        self.act(|channels, channel| channels.arrive_in_place(channel, bytes.as_ref()));
    }

    /// Delivers a user event from the head.
    pub fn fire_user_event(&mut self, event: impl Any + Send) {
        self.drive(|pipeline| pipeline.fire_and_run(Event::User(Message::new(event))));
    }

    /// Delivers an error from the head.
    pub fn fire_error(&mut self, error: impl Into<Error>) {
        self.drive(|pipeline| pipeline.fire_and_run(Event::Error(error.into())));
    }

    /// The peer finishes sending.
    pub fn close_input(&mut self) {
        self.arrive(Arrival::InputClosed);
    }

    /// Writes and flushes `message` from the tail.
    pub fn write_outbound(&mut self, message: impl Any + Send) -> ChannelFuture {
        let (promise, future) = self.channel.promise();
        self.drive(|pipeline| {
            pipeline.write(TAIL, Message::new(message), promise);
            pipeline.flush(TAIL);
        });
        future
    }

    /// Closes the channel from the tail.
    pub fn close(&mut self) {
        self.channel.close();
        self.run_pending();
    }

    /// Makes the peer stop or go on reading. While it does not, flushed writes stay queued.
    pub fn set_peer_reading(&mut self, reading: bool) {
        self.run_pending();
        self.capture.set_stalled(!reading);
        self.act(Channels::on_writable);
    }

    /// The next message that reached the tail.
    ///
    /// # Panics
    /// If it is not a `T`. Ask for a [`Message`] to take any.
    #[track_caller]
    pub fn read_inbound<T: Any>(&mut self) -> Option<T> {
        self.run_pending();
        Some(expect(self.capture.take_inbound()?))
    }

    /// The next message that was flushed to the head.
    ///
    /// # Panics
    /// If it is not a `T`. Ask for a [`Message`] to take any.
    #[track_caller]
    pub fn read_outbound<T: Any>(&mut self) -> Option<T> {
        self.run_pending();
        Some(expect(self.capture.take_outbound()?))
    }

    /// All that was flushed to the head, as the stream that a peer would read.
    ///
    /// # Panics
    /// If a message is neither bytes nor a readable [`FileRegion`].
    #[track_caller]
    pub fn read_outbound_bytes(&mut self) -> Bytes {
        let mut stream = BytesMut::new();
        while let Some(message) = self.read_outbound::<Message>() {
            let bytes = match message.downcast::<FileRegion>() {
                Ok(mut region) => region.read_chunk(usize::MAX).expect("the file can be read"),
                Err(other) => expect(other),
            };
            stream.extend_from_slice(&bytes);
        }
        stream.freeze()
    }

    /// The first user event of type `T` that reached the tail. Others stay.
    pub fn take_user_event<T: Any>(&mut self) -> Option<T> {
        self.run_pending();
        self.capture.take_event(Message::is::<T>)?.downcast().ok()
    }

    /// The next error that reached the tail.
    #[doc(alias = "checkException")]
    pub fn take_error(&mut self) -> Option<Error> {
        self.run_pending();
        self.capture.take_error()
    }

    /// Whether the channel has shut down its output.
    pub fn is_output_shut_down(&mut self) -> bool {
        self.run_pending();
        self.capture.has_output_ended()
    }

    /// The channel's clock.
    pub fn now(&self) -> Instant {
        self.channel.event_loop().now()
    }

    /// Moves the clock on by `time`, stopping at each timer on the way.
    #[doc(alias = "advanceTimeBy")]
    pub fn advance(&mut self, time: Duration) {
        let end = deadline_after(self.now(), time);
        self.run_pending();
        while self.now() < end {
            let next = self.engine.next_deadline().map_or(end, |deadline| deadline.min(end));
            self.channel.event_loop().time().set(next);
            self.run_pending();
        }
    }

    /// Runs queued operations, tasks and due timers until none is left.
    #[doc(alias = "runPendingTasks")]
    pub fn run_pending(&mut self) {
        let _entered = self.engine.enter();
        loop {
            unbudgeted(|| self.engine.turn(&mut Vec::new()));
            if !self.engine.has_work()
                && self.engine.next_deadline().is_none_or(|next| next > self.now())
            {
                return;
            }
        }
    }

    /// Runs until `done` holds, waiting in real time for other threads, such as the blocking
    /// pool. Returns false if `limit` passed first.
    pub fn run_until(&mut self, limit: Duration, mut done: impl FnMut(&mut Self) -> bool) -> bool {
        const RECHECK: Duration = Duration::from_millis(10);
        let start = Instant::now();
        loop {
            self.run_pending();
            if done(self) {
                return true;
            } else if start.elapsed() >= limit {
                return false;
            }
            let _entered = self.engine.enter();
            self.engine.await_task(RECHECK);
        }
    }
}

#[track_caller]
fn expect<T: Any>(message: Message) -> T {
    match message.downcast() {
        Ok(value) => value,
        Err(other) => panic!("expected a message of type {}, found {other:?}", type_name::<T>()),
    }
}

impl Drop for EmbeddedChannel {
    fn drop(&mut self) {
        let _entered = self.engine.enter();
        unbudgeted(|| self.engine.stop());
    }
}

impl fmt::Debug for EmbeddedChannel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("EmbeddedChannel").field(&self.channel).finish()
    }
}
