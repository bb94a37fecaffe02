//! The body of a response, while it is being sent.

use std::task::{Context, Poll, ready};

use bytes::Bytes;
use netcore::FileRegion;

use super::failure::catch;
use crate::Headers;
use crate::web::Result;
use crate::web::response::{Body, Frames, Pieces, Slices};

pub(in crate::web) enum Piece {
    Data(Bytes),
    /// One that can be read with no wait for the disk.
    File(FileRegion),
    /// Nothing comes after them.
    #[cfg_attr(not(feature = "tower"), allow(dead_code, reason = "only a service has them"))]
    Trailers(Headers),
}

pub(in crate::web) enum Outgoing {
    Stream { pieces: Pieces, is_endless: bool },
    File(Slices),
    Frames { frames: Frames, is_endless: bool },
    Last(Option<Bytes>),
}

impl Outgoing {
    pub(in crate::web) fn new(body: Body) -> Self {
        match body {
            Body::Stream(pieces) => Self::Stream { pieces, is_endless: false },
            Body::Endless(pieces) => Self::Stream { pieces, is_endless: true },
            Body::File(slices) => Self::File(slices),
            Body::Frames { frames, is_endless } => Self::Frames { frames, is_endless },
            Body::Bytes(bytes) => Self::Last(Some(bytes)),
            Body::Upgrade(_) => Self::Last(None),
        }
    }

    /// Whether it has nothing more to give, now that the server is or is not `draining`.
    pub(in crate::web) fn is_over(&self, draining: bool) -> bool {
        match self {
            Self::Stream { is_endless, .. } | Self::Frames { is_endless, .. } => {
                *is_endless && draining
            }
            Self::File(slices) => slices.size_hint().1 == Some(0),
            Self::Last(bytes) => bytes.is_none(),
        }
    }

    pub(in crate::web) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Piece>>> {
        let piece = match self {
            Self::Last(bytes) => bytes.take().map(Piece::Data),
            Self::Stream { pieces, .. } => {
                ready!(catch(|| pieces.as_mut().poll_next(cx))?).transpose()?.map(Piece::Data)
            }
            Self::Frames { frames, .. } => {
                ready!(catch(|| frames.as_mut().poll_next(cx))?).transpose()?
            }
            Self::File(slices) => {
                ready!(slices.as_mut().poll_next(cx)).transpose()?.map(Piece::File)
            }
        };
        Poll::Ready(Ok(piece))
    }
}
