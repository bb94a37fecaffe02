//! Bodies that are made as they are sent.

use std::cell::Cell;
use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use bytes::Bytes;
use futures_core::Stream;
use netcore::__private::BoxedFuture;

use super::{BINARY, Body, Pieces, Response};
use crate::web::{Error, Result};

/// # Streams
/// A stream is asked for a piece only while the client keeps up, and is dropped when the client
/// has gone. What it has given is flushed whenever it waits. After an error or a panic the
/// response is cut short in a way that the client can tell. Set `Content-Length` if it is known.
impl Response {
    /// 200 with the pieces of `stream`.
    pub fn stream<B: Into<Bytes>, E: Into<Error>>(
        stream: impl Stream<Item = Result<B, E>> + 'static,
    ) -> Self {
        Self::of(Body::Stream(Box::pin(Converted(Box::pin(stream)))), BINARY)
    }

    /// 200 with what `write` sends.
    ///
    /// ```
    /// use netcore_http::web::Response;
    ///
    /// let lines = Response::writer(async |body| {
    ///     for line in 0..1_000_000 {
    ///         body.send(format!("{line}\n")).await;
    ///     }
    ///     Ok(())
    /// });
    /// ```
    pub fn writer(write: impl AsyncFnOnce(&mut BodyWriter) -> Result<()> + 'static) -> Self {
        Self::of(Body::Stream(written(async move |mut body| write(&mut body).await)), BINARY)
    }
}

struct Converted<S>(Pin<Box<S>>);

impl<S: Stream<Item = Result<B, E>>, B: Into<Bytes>, E: Into<Error>> Stream for Converted<S> {
    type Item = Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.0.as_mut().poll_next(cx).map_ok(B::into).map_err(E::into)
    }
}

/// A piece that waits to be taken, and its sender.
type Slot = Rc<Cell<Option<(Bytes, Waker)>>>;

/// Sends the body of a [`Response::writer`].
pub struct BodyWriter(Slot);

impl BodyWriter {
    /// Sends a piece, and waits until there is room for the next.
    pub async fn send(&mut self, piece: impl Into<Bytes>) {
        let mut piece = Some(piece.into());
        poll_fn(|cx| match self.0.take().map(|(waiting, _)| waiting).or_else(|| piece.take()) {
            Some(waiting) => {
                self.0.set(Some((waiting, cx.waker().clone())));
                Poll::Pending
            }
            None => Poll::Ready(()),
        })
        .await;
    }
}

impl fmt::Debug for BodyWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BodyWriter").finish_non_exhaustive()
    }
}

struct Written {
    slot: Slot,
    writing: Option<BoxedFuture<'static, Result<()>>>,
}

pub(super) fn written(write: impl AsyncFnOnce(BodyWriter) -> Result<()> + 'static) -> Pieces {
    let slot = Slot::default();
    let writer = BodyWriter(slot.clone());
    Box::pin(Written { slot, writing: Some(BoxedFuture::new(async move { write(writer).await })) })
}

impl Stream for Written {
    type Item = Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let Some(writing) = &mut self.writing else { return Poll::Ready(None) };
        if let Poll::Ready(outcome) = Pin::new(writing).poll(cx) {
            self.writing = None;
            outcome?;
        }
        match self.slot.take() {
            Some((piece, sender)) => {
                // Whoever takes a piece polls again; only a combinator in between needs telling.
                if !sender.will_wake(cx.waker()) {
                    sender.wake();
                }
                Poll::Ready(Some(Ok(piece)))
            }
            None if self.writing.is_none() => Poll::Ready(None),
            None => Poll::Pending,
        }
    }
}
