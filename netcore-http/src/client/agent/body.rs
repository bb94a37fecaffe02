//! The body of a request: whole, or made as it is sent.

use std::collections::VecDeque;
use std::error::Error as StdError;
use std::future::poll_fn;
use std::io::{self, Read};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::{fmt, mem};

use bytes::Bytes;
use futures_core::Stream;
use netcore::{Error, Result, task};

use super::error::{ClientError, Step};
use super::future::ClientFuture;
use super::pipe::{self, Flow, Piece};
use crate::BodyEnd;

/// This much of a streamed body is kept, so that a request which the server has not taken can be
/// sent again.
const REPLAYABLE_BYTES: usize = 64 << 10;
const REPLAYABLE_PIECES: usize = 64;
const READ_SIZE: usize = 128 << 10;

/// The body of a request. Bytes and text convert into one.
///
/// A streamed body is asked for a piece only while the server keeps up. If it fails, the request is
/// cut short in a way that the server can tell. It is sent in chunks unless it has a
/// [length](Self::with_length).
pub struct Body(pub(super) Content);

pub(super) enum Content {
    Whole(Bytes),
    Streamed(Box<Upload>),
}

type PollPiece = Box<dyn FnMut(&mut Context<'_>) -> Poll<Result<Piece>> + Send>;

enum Source {
    Ready(Bytes),
    Polled(PollPiece),
}

/// The pieces of some sources, one after the other.
#[derive(Default)]
pub(super) struct Upload {
    pub(super) length: Option<u64>,
    sources: VecDeque<Source>,
    end: BodyEnd,
    given: Given,
}

enum Given {
    Kept(Vec<Bytes>),
    Forgotten,
}

impl Default for Given {
    fn default() -> Self {
        Self::Kept(Vec::new())
    }
}

impl Body {
    fn polled(poll: impl FnMut(&mut Context<'_>) -> Poll<Result<Piece>> + Send + 'static) -> Self {
        let sources = [Source::Polled(Box::new(poll))].into();
        Self(Content::Streamed(Box::new(Upload { sources, ..Upload::default() })))
    }

    /// The pieces of `stream`, which is polled on the connection's loop.
    pub fn stream<B, E>(stream: impl Stream<Item = Result<B, E>> + Send + 'static) -> Self
    where
        B: Into<Bytes>,
        E: Into<Box<dyn StdError + Send + Sync>>,
    {
        let mut stream = Box::pin(stream);
        Self::polled(move |cx| {
            stream.as_mut().poll_next(cx).map(|item| match item {
                Some(piece) => piece.map(|piece| Piece::Data(piece.into())).map_err(Error::other),
                None => Ok(Piece::End(BodyEnd::new())),
            })
        })
    }

    /// What `reader`, such as a file, gives. It is read on the [blocking pool](task::blocking).
    pub fn reader(reader: impl Read + Send + 'static) -> Self {
        let (mut idle, mut reading) = (Some(reader), None);
        Self::polled(move |cx| {
            if let Some(mut reader) = idle.take() {
                reading = Some(task::blocking(move || (read_piece(&mut reader), reader)));
            }
            let Some(job) = &mut reading else { return Poll::Ready(Err(Error::Cancelled)) };
            let done = ready!(Pin::new(job).poll(cx));
            reading = None;
            let (piece, reader) = done?;
            idle = Some(reader);
            Poll::Ready(Ok(piece?))
        })
    }

    /// A body that is fed by hand, from any thread, and can end in trailers.
    pub fn channel() -> (BodySender, Self) {
        let (writer, reader) = pipe::pipe();
        (BodySender(writer), Self::polled(move |cx| reader.poll(cx.waker())))
    }

    /// States the length of a streamed body, as some servers demand. The body is held to it.
    #[must_use]
    pub fn with_length(mut self, bytes: u64) -> Self {
        if let Content::Streamed(upload) = &mut self.0 {
            upload.length = Some(bytes);
        }
        self
    }

    /// One body after the other. It is whole if they all are.
    pub(super) fn joined(parts: Vec<Self>) -> Self {
        if let Some(pieces) = parts.iter().map(Self::whole).collect::<Option<Vec<_>>>() {
            return pieces.iter().map(|piece| &piece[..]).collect::<Vec<_>>().concat().into();
        }
        let mut all = Upload { length: Some(0), ..Upload::default() };
        for Self(part) in parts {
            let (length, sources) = match part {
                Content::Whole(bytes) => (Some(bytes.len() as u64), [Source::Ready(bytes)].into()),
                Content::Streamed(upload) => (upload.length, upload.sources),
            };
            all.length = all.length.zip(length).and_then(|(sum, more)| sum.checked_add(more));
            all.sources.extend(sources);
        }
        Self(Content::Streamed(Box::new(all)))
    }

    pub(super) fn whole(&self) -> Option<&Bytes> {
        match &self.0 {
            Content::Whole(bytes) => Some(bytes),
            Content::Streamed(_) => None,
        }
    }
}

fn read_piece(reader: &mut impl Read) -> io::Result<Piece> {
    let mut buffer = vec![0; READ_SIZE];
    loop {
        match reader.read(&mut buffer) {
            Ok(0) => return Ok(Piece::End(BodyEnd::new())),
            Ok(length) => {
                buffer.truncate(length);
                return Ok(Piece::Data(buffer.into_boxed_slice().into()));
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}

impl Upload {
    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<Piece>> {
        while let Some(source) = self.sources.front_mut() {
            let data = match source {
                Source::Ready(bytes) => {
                    let data = mem::take(bytes);
                    self.sources.pop_front();
                    data
                }
                Source::Polled(poll) => match ready!(poll(cx))? {
                    Piece::Data(data) => data,
                    Piece::End(end) => {
                        self.end = end;
                        self.sources.pop_front();
                        continue;
                    }
                },
            };
            if let Given::Kept(kept) = &mut self.given {
                kept.push(data.clone());
                let bytes: usize = kept.iter().map(Bytes::len).sum();
                if bytes > REPLAYABLE_BYTES || kept.len() > REPLAYABLE_PIECES {
                    self.given = Given::Forgotten;
                }
            }
            return Poll::Ready(Ok(Piece::Data(data)));
        }
        Poll::Ready(Ok(Piece::End(self.end.clone())))
    }

    /// The body from its start, unless too much of it has been given.
    pub(super) fn rewind(mut self: Box<Self>) -> Option<Body> {
        let Given::Kept(kept) = mem::take(&mut self.given) else { return None };
        kept.into_iter().rev().for_each(|data| self.sources.push_front(Source::Ready(data)));
        Some(Body(Content::Streamed(self)))
    }
}

impl Default for Body {
    fn default() -> Self {
        Bytes::new().into()
    }
}

macro_rules! whole_from {
    ($($source:ty),*) => {$(
        impl From<$source> for Body {
            fn from(bytes: $source) -> Self {
                Self(Content::Whole(bytes.into()))
            }
        }
    )*};
}

whole_from!(Bytes, Vec<u8>, String, &'static str, &'static [u8]);

impl fmt::Debug for Body {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.whole() {
            Some(bytes) => write!(f, "Body({} bytes)", bytes.len()),
            None => f.write_str("Body(streamed)"),
        }
    }
}

/// Feeds a [`Body::channel`]. Dropping it before [`finish`](Self::finish) cuts the request short.
pub struct BodySender(pipe::Writer);

impl BodySender {
    /// Waits until there is room, and sends a piece.
    ///
    /// # Errors
    /// [`Error::Closed`] is the cause if the call has ended or was dropped. Its result says why.
    pub fn send(&mut self, piece: impl Into<Bytes>) -> ClientFuture<'_, ()> {
        let piece = piece.into();
        ClientFuture::new(async move {
            poll_fn(|cx| self.poll_ready(cx)).await?;
            self.push(piece);
            Ok(())
        })
    }

    /// Whether there is room, for a handler that cannot await. About 128 KiB may wait.
    ///
    /// # Errors
    /// As for [`send`](Self::send).
    pub fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), ClientError>> {
        match self.0.watch(cx.waker()) {
            Flow::Go => Poll::Ready(Ok(())),
            Flow::Stop => Poll::Pending,
            Flow::Unwanted => Poll::Ready(Err(ClientError::new(None, Step::Send, Error::Closed))),
        }
    }

    /// Sends a piece whether there is [room](Self::poll_ready) or not.
    pub fn push(&mut self, piece: impl Into<Bytes>) {
        self.0.push(piece.into());
    }

    /// Ends the body, with or without trailers.
    pub fn finish(self, end: BodyEnd) {
        self.0.end(|| Ok(end));
    }
}

impl fmt::Debug for BodySender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BodySender").finish_non_exhaustive()
    }
}
