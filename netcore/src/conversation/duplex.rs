//! A channel as a `Stream` and a `Sink`, for code outside its loop.

use std::any::Any;
use std::collections::VecDeque;
use std::fmt;
use std::future::{pending, poll_fn};
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use futures_core::Stream;
use futures_sink::Sink;
use parking_lot::Mutex;

use super::{Conversation, Peer};
use crate::address::ToAddress;
use crate::bootstrap::Bootstrap;
use crate::channel::Channel;
use crate::error::{Error, Result};
use crate::future::ChannelFuture;
use crate::pipeline::Pipeline;

/// A channel as a [`Stream`] of `In` and a [`Sink`] of `Out`, for any thread and any runtime.
///
/// - The channel is read only while the stream is polled. Its items are what [`Peer::next`] gives,
///   so it ends with the input, or at a graceful shutdown.
/// - The sink is ready while the channel is writable. A flush waits until the transport has taken
///   everything, and closing the sink shuts down the channel's output.
/// - Dropping it closes the channel, after what was written is sent. A graceful shutdown waits
///   for that.
///
/// ```no_run
/// use futures_core::Stream;
/// use netcore::Bootstrap;
/// use netcore::conversation::Duplex;
///
/// async fn feed(lines: &Bootstrap) -> netcore::Result<impl Stream<Item = netcore::Result<String>>> {
///     Duplex::<String>::connect(lines, "localhost:8888").await
/// }
/// ```
pub struct Duplex<In, Out = In> {
    channel: Channel,
    link: Arc<Mutex<Link<In>>>,
    writes: VecDeque<ChannelFuture>,
    has_unflushed: bool,
    room: Option<ChannelFuture>,
    shutdown: Option<ChannelFuture>,
    out: PhantomData<fn(Out)>,
}

/// The messages between the loop and the stream.
struct Link<T> {
    items: VecDeque<Result<T>>,
    read_ahead: usize,
    /// No more items will come, or none is wanted.
    has_ended: bool,
    /// Present while the stream waits.
    stream: Option<Waker>,
    /// Present while the loop waits for demand.
    pump: Option<Waker>,
}

impl<T> Link<T> {
    fn has_demand(&self) -> bool {
        self.stream.is_some() || self.items.len() < self.read_ahead || self.has_ended
    }

    /// Makes a change at the stream's end, and wakes the loop if that has made enough room.
    fn consume<R>(link: &Mutex<Self>, change: impl FnOnce(&mut Self) -> R) -> R {
        let mut link = link.lock();
        let result = change(&mut link);
        let has_room = link.has_demand() && link.items.len() <= link.read_ahead / 2;
        let pump = link.pump.take_if(|_| has_room);
        drop(link);
        pump.into_iter().for_each(Waker::wake);
        result
    }
}

/// The loop's end of a link. Dropping it ends the stream.
struct Pump<T>(Arc<Mutex<Link<T>>>);

impl<T> Pump<T> {
    async fn run(self, peer: &Peer<T>) -> Result<()> {
        loop {
            poll_fn(|cx| {
                let mut link = self.0.lock();
                // Once the channel has closed, this is the last chance to pass on what is left.
                if link.has_demand() || !peer.channel().is_open() {
                    return Poll::Ready(());
                }
                link.pump = Some(cx.waker().clone());
                Poll::Pending
            })
            .await;
            let Some(item) = peer.next().await.transpose() else { break };
            self.change(|link| link.items.extend((!link.has_ended).then_some(item)));
        }
        drop(self);
        // The sink may still be in use.
        pending().await
    }

    fn change(&self, change: impl FnOnce(&mut Link<T>)) {
        let mut link = self.0.lock();
        change(&mut link);
        let stream = link.stream.take();
        drop(link);
        stream.into_iter().for_each(Waker::wake);
    }
}

impl<T> Drop for Pump<T> {
    fn drop(&mut self) {
        self.change(|link| link.has_ended = true);
    }
}

impl<In: Any + Send, Out: Any + Send> Duplex<In, Out> {
    /// Connects to `address` with the handlers of `bootstrap`. Dropping the future closes the
    /// channel.
    ///
    /// # Errors
    /// As [`Bootstrap::connect`].
    pub fn connect<A: ToAddress>(
        bootstrap: &Bootstrap,
        address: A,
    ) -> impl Future<Output = Result<Self>> + Send + use<In, Out, A> {
        let (link, install) = link();
        let opening = bootstrap.connect_with(address, install);
        let this = Self::of(opening.channel().clone(), link);
        async move { opening.await.map(|_| this) }
    }

    /// Adds a last handler named `"duplex"` to `pipeline`, and returns its other end: for an
    /// accepted channel, a child channel or a UDP socket.
    pub fn attach(pipeline: &mut Pipeline<'_>) -> Self {
        let (link, install) = link();
        install(pipeline);
        Self::of(pipeline.channel().clone(), link)
    }

    fn of(channel: Channel, link: Arc<Mutex<Link<In>>>) -> Self {
        Self {
            channel,
            link,
            writes: VecDeque::new(),
            has_unflushed: false,
            room: None,
            shutdown: None,
            out: PhantomData,
        }
    }
}

fn link<T: Any + Send>() -> (Arc<Mutex<Link<T>>>, impl FnOnce(&mut Pipeline<'_>) + Send) {
    let link =
        Link { items: VecDeque::new(), read_ahead: 0, has_ended: false, stream: None, pump: None };
    let link = Arc::new(Mutex::new(link));
    let pump = Pump(link.clone());
    (link, |pipeline: &mut Pipeline<'_>| {
        pipeline.add_last("duplex", Conversation::new(async |peer| pump.run(peer).await));
    })
}

impl<In, Out> Duplex<In, Out> {
    /// The channel, to edit its pipeline or to learn how it closed.
    pub fn channel(&self) -> &Channel {
        &self.channel
    }

    /// Lets the loop decode up to `messages` that nobody has asked for yet, which spares a trip
    /// between threads for each. The default is 0, which a change of protocol such as STARTTLS
    /// needs: nothing behind the last message may be decoded by the old pipeline.
    pub fn set_read_ahead(&mut self, messages: usize) {
        Link::consume(&self.link, |link| link.read_ahead = messages);
    }

    /// Forgets the writes that have succeeded, and reports one that has failed.
    fn poll_writes(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        while let Some(write) = self.writes.front_mut() {
            let result = ready!(Pin::new(write).poll(cx));
            self.writes.pop_front();
            result?;
        }
        Poll::Ready(Ok(()))
    }
}

impl<In, Out> Stream for Duplex<In, Out> {
    type Item = Result<In>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<In>>> {
        Link::consume(&self.link, |link| match link.items.pop_front() {
            None if !link.has_ended => {
                link.stream = Some(cx.waker().clone());
                Poll::Pending
            }
            item => Poll::Ready(item),
        })
    }
}

impl<In, Out: Any + Send> Sink<Out> for Duplex<In, Out> {
    type Error = Error;

    fn poll_ready(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<()>> {
        let this = self.get_mut();
        while let Some(write) = this.writes.pop_front_if(|write| write.is_done()) {
            write.result().transpose()?;
        }
        while this.room.is_some() || !this.channel.is_writable() {
            let room = this.room.get_or_insert_with(|| this.channel.writable());
            let result = ready!(Pin::new(room).poll(cx));
            this.room = None;
            result?;
        }
        Poll::Ready(Ok(()))
    }

    fn start_send(mut self: Pin<&mut Self>, message: Out) -> Result<()> {
        let (promise, write) = self.channel.promise();
        self.channel.write_with(message, promise);
        self.writes.push_back(write);
        self.has_unflushed = true;
        Ok(())
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<()>> {
        if std::mem::take(&mut self.has_unflushed) {
            self.channel.flush();
        }
        self.poll_writes(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<()>> {
        ready!(self.as_mut().poll_flush(cx))?;
        let this = self.get_mut();
        let shutdown = this.shutdown.get_or_insert_with(|| this.channel.shutdown_output());
        Pin::new(shutdown).poll(cx).map(|result| match result {
            // Datagrams have no end to send.
            Ok(_) | Err(Error::Unsupported { .. }) => Ok(()),
            Err(error) => Err(error),
        })
    }
}

impl<In, Out> Drop for Duplex<In, Out> {
    fn drop(&mut self) {
        self.channel.close();
        // A handler that delays the close may need to read the peer's answer.
        let _unread = Link::consume(&self.link, |link| {
            link.has_ended = true;
            std::mem::take(&mut link.items)
        });
    }
}

impl<In, Out> fmt::Debug for Duplex<In, Out> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Duplex").field(&self.channel).finish()
    }
}
