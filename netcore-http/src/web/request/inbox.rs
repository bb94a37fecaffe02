//! The part of a body that has arrived and is not read yet.

use std::collections::VecDeque;
#[cfg(feature = "tower")]
use std::ops::ControlFlow;
use std::task::{Poll, Waker};

use bytes::{Bytes, BytesMut};

use super::RequestError;
use crate::{BodyEnd, HttpError};

/// With this much unread, the client is made to wait.
const HIGH_WATER: usize = 64 << 10;
/// What a piece costs beyond its bytes, so that tiny ones fill the inbox too.
const PIECE_OVERHEAD: usize = 64;

pub(in crate::web) enum Inbox {
    /// It came in one piece, and is unread. It must behave as if it had come in several.
    Whole(Bytes),
    /// It came in one piece, and a stream has taken that.
    Streamed,
    /// It was read whole, and stays for the next reader.
    Kept(Bytes),
    Arriving(Box<Arriving>),
}

#[derive(Default)]
pub(in crate::web) struct Arriving {
    pieces: VecDeque<Bytes>,
    weight: usize,
    /// What a reader of the whole has gathered. It is kept here in case that reader gives up.
    gathered: BytesMut,
    end: Option<Result<BodyEnd, RequestError>>,
    /// Where the pieces come from, if they are not pushed, and any length that it has told.
    #[cfg(feature = "tower")]
    source: Option<(Source, Option<u64>)>,
    /// The client waits for `100 Continue`, and nobody has asked for the body.
    unasked: bool,
    /// Some of it was handed out as a stream.
    streamed: bool,
    reader: Option<Waker>,
    /// The pipeline handler, while it holds reads.
    feeder: Option<Waker>,
}

/// Polled for what follows in a body.
#[cfg(feature = "tower")]
type Source = Box<dyn FnMut(&Waker) -> Poll<Result<ControlFlow<BodyEnd, Bytes>, RequestError>>>;

impl Inbox {
    #[inline]
    pub(in crate::web) fn whole(body: Bytes, end: BodyEnd) -> Self {
        // Only a tower service can see trailers.
        if cfg!(feature = "tower") && end.trailers().is_some() {
            return Self::with_trailers(body, end);
        }
        Self::Whole(body)
    }

    #[cold]
    fn with_trailers(body: Bytes, end: BodyEnd) -> Self {
        let mut arriving = Box::<Arriving>::default();
        arriving.push(body);
        arriving.end(end);
        Self::Arriving(arriving)
    }

    #[cfg(feature = "tower")]
    pub(in crate::web) fn drawn_from(len: Option<u64>, source: Source) -> Self {
        Self::Arriving(Box::new(Arriving { source: Some((source, len)), ..Arriving::default() }))
    }

    /// How many bytes a new stream would give, if that is known. The client has `declared` a length.
    #[cfg(feature = "tower")]
    pub(in crate::web) fn unread_len(&self, declared: Option<u64>) -> Option<u64> {
        match self {
            Self::Whole(whole) | Self::Kept(whole) => Some(whole.len() as u64),
            Self::Streamed => Some(0),
            Self::Arriving(arriving) if arriving.streamed => None,
            Self::Arriving(arriving) => arriving.source.as_ref().map_or(declared, |(_, len)| *len),
        }
    }

    /// The trailers, once the body has ended.
    #[cfg(feature = "tower")]
    pub(in crate::web) fn trailers(&self) -> Option<&crate::Headers> {
        let Self::Arriving(arriving) = self else { return None };
        arriving.end.as_ref()?.as_ref().ok()?.trailers()
    }

    pub(in crate::web) fn arriving(expects_continue: bool) -> Self {
        Self::Arriving(Box::new(Arriving { unasked: expects_continue, ..Arriving::default() }))
    }

    /// Whether some of it is gone.
    pub(in crate::web) fn is_streamed(&self) -> bool {
        match self {
            Self::Whole(_) | Self::Kept(_) => false,
            Self::Streamed => true,
            Self::Arriving(arriving) => arriving.streamed,
        }
    }

    /// The body, while more of it is to come.
    #[inline]
    pub(in crate::web) fn open(&mut self) -> Option<&mut Arriving> {
        match self {
            Self::Arriving(arriving) if arriving.end.is_none() => Some(arriving),
            _ => None,
        }
    }
}

impl Arriving {
    /// Returns the reader to wake.
    pub(in crate::web) fn push(&mut self, piece: Bytes) -> Option<Waker> {
        self.unasked = false;
        if !piece.is_empty() {
            self.weight += piece.len() + PIECE_OVERHEAD;
            self.pieces.push_back(piece);
        }
        self.reader.take()
    }

    /// Returns the reader to wake.
    pub(in crate::web) fn end(&mut self, end: BodyEnd) -> Option<Waker> {
        self.end = Some(Ok(end));
        self.reader.take()
    }

    /// Returns the reader to wake.
    pub(in crate::web) fn fail(&mut self, fault: HttpError) -> Option<Waker> {
        self.end = Some(Err(RequestError::Body(fault)));
        self.reader.take()
    }

    /// Whether reads should be held. If so, `feeder` is woken when a reader wants more.
    pub(in crate::web) fn hold(&mut self, feeder: impl FnOnce() -> Waker) -> bool {
        self.feeder = (self.unasked || self.weight >= HIGH_WATER).then(feeder);
        self.feeder.is_some()
    }

    fn poll_fresh(&mut self, reader: &Waker) -> Poll<Result<Option<Bytes>, RequestError>> {
        self.unasked = false;
        #[cfg(feature = "tower")]
        while let Some((source, _)) = self.source.as_mut().filter(|_| self.end.is_none()) {
            match std::task::ready!(source(reader)) {
                Ok(ControlFlow::Continue(piece)) if piece.is_empty() => {}
                Ok(ControlFlow::Continue(piece)) => return Poll::Ready(Ok(Some(piece))),
                Ok(ControlFlow::Break(end)) => self.end = Some(Ok(end)),
                Err(fault) => self.end = Some(Err(fault)),
            }
        }
        if let Some(piece) = self.pieces.pop_front() {
            self.weight -= piece.len() + PIECE_OVERHEAD;
            return Poll::Ready(Ok(Some(piece)));
        } else if let Some(end) = &self.end {
            return Poll::Ready(end.as_ref().map(|_| None).map_err(Clone::clone));
        }
        self.reader = Some(reader.clone());
        if let Some(feeder) = self.feeder.take() {
            feeder.wake();
        }
        Poll::Pending
    }

    pub(super) fn poll_piece(
        &mut self,
        reader: &Waker,
    ) -> Poll<Result<Option<Bytes>, RequestError>> {
        self.streamed = true;
        if self.gathered.is_empty() {
            self.poll_fresh(reader)
        } else {
            Poll::Ready(Ok(Some(self.gathered.split().freeze())))
        }
    }

    /// The whole body, or `None` once it is over `limit`.
    pub(super) fn poll_whole(
        &mut self,
        reader: &Waker,
        limit: u64,
    ) -> Poll<Result<Option<Bytes>, RequestError>> {
        while self.gathered.len() as u64 <= limit {
            match std::task::ready!(self.poll_fresh(reader))? {
                Some(piece) => self.gathered.extend_from_slice(&piece),
                None => return Poll::Ready(Ok(Some(self.gathered.split().freeze()))),
            }
        }
        Poll::Ready(Ok(None))
    }
}
