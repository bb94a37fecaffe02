//! The body of a response, while it is being sent.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use netcore::FileRegion;
use netcore::task::{JoinHandle, blocking};

use super::run::catch;
use crate::web::Result;
use crate::web::files::disk;
use crate::web::response::{Body, Pieces};

/// How much of a file is made sure to be in memory, and then sent, at a time.
const SLICE: u64 = 1 << 20;

pub(super) enum Piece {
    Data(Bytes),
    /// One that can be read with no wait for the disk.
    File(FileRegion),
}

pub(super) enum Outgoing {
    Stream { pieces: Pieces, is_endless: bool },
    File { rest: FileRegion, loading: Option<JoinHandle<io::Result<FileRegion>>> },
    Last(Option<Bytes>),
}

impl Outgoing {
    pub(super) fn new(body: Body) -> Self {
        match body {
            Body::Stream(pieces) => Self::Stream { pieces, is_endless: false },
            Body::Endless(pieces) => Self::Stream { pieces, is_endless: true },
            Body::File(rest) => Self::File { rest, loading: None },
            Body::Bytes(bytes) => Self::Last(Some(bytes)),
            Body::Upgrade(_) => Self::Last(None),
        }
    }

    /// Whether it has nothing more to give, now that the server is or is not `draining`.
    pub(super) fn is_over(&self, draining: bool) -> bool {
        match self {
            Self::Stream { is_endless, .. } => *is_endless && draining,
            Self::File { rest, loading } => rest.is_empty() && loading.is_none(),
            Self::Last(bytes) => bytes.is_none(),
        }
    }

    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Piece>>> {
        let (rest, loading) = match self {
            Self::Last(bytes) => return Poll::Ready(Ok(bytes.take().map(Piece::Data))),
            Self::Stream { pieces, .. } => {
                let piece = ready!(catch(|| pieces.as_mut().poll_next(cx))?);
                return Poll::Ready(Ok(piece.transpose()?.map(Piece::Data)));
            }
            Self::File { rest, loading } => (rest, loading),
        };
        let job = match loading {
            Some(job) => job,
            None if rest.is_empty() => return Poll::Ready(Ok(None)),
            None => {
                let slice = rest.split_to(SLICE);
                if disk::is_cached(&slice) {
                    return Poll::Ready(Ok(Some(Piece::File(slice))));
                }
                loading.insert(blocking(move || disk::load(&slice).map(|()| slice)))
            }
        };
        let loaded = ready!(Pin::new(job).poll(cx));
        *loading = None;
        Poll::Ready(Ok(Some(Piece::File(loaded??))))
    }
}
