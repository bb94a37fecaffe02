//! Undoing the `Content-Encoding` of a response as its reader asks for pieces.

use std::task::{Poll, Waker, ready};

use bytes::{Buf, Bytes};
use netcore::Result;

use super::pipe::Piece;
use crate::compression::decoder::Decoder;
use crate::compression::decompressor::{INPUT_SLICE, PIECE, STEPS_PER_TURN, coding_of};
use crate::{Headers, HttpError};

/// Only what is read is decompressed, so a body that is not read costs its compressed size.
pub(super) struct Inflow {
    decoder: Decoder,
    /// Present until the decoder has given all that it can of it.
    input: Option<Bytes>,
    produced: u64,
    limit: u64,
    steps: u8,
}

impl Inflow {
    /// Takes a known coding off `headers`. A range of a compressed body cannot be decoded by itself.
    pub(super) fn for_response(headers: &mut Headers, limit: u64) -> Option<Box<Self>> {
        let coding = coding_of(headers).ok()?.filter(|_| !headers.contains("content-range"))?;
        headers.retain(|header| !header.is("content-encoding") && !header.is("content-length"));
        let decoder = Decoder::new(coding, true);
        Some(Box::new(Self { decoder, input: None, produced: 0, limit, steps: 0 }))
    }

    pub(super) fn poll(
        &mut self,
        waker: &Waker,
        mut compressed: impl FnMut() -> Poll<Result<Piece>>,
    ) -> Poll<Result<Piece>> {
        loop {
            let Some(input) = &mut self.input else {
                match ready!(compressed())? {
                    Piece::Data(data) => self.input = Some(data),
                    end if self.decoder.is_complete() => return Poll::Ready(Ok(end)),
                    _ => return Poll::Ready(Err(HttpError::BadContentCoding.into())),
                }
                continue;
            };
            // A little input can be a lot of work, so others get their turn.
            self.steps = (self.steps + 1) % STEPS_PER_TURN;
            if self.steps == 0 {
                waker.wake_by_ref();
                return Poll::Pending;
            }
            let mut slice = input.slice(..input.len().min(INPUT_SLICE));
            let (offered, mut piece) = (slice.len(), vec![0; PIECE]);
            let length = self.decoder.decode(&mut slice, &mut piece)?;
            input.advance(offered - slice.len());
            if input.is_empty() && length < PIECE {
                self.input = None;
            }
            self.produced += length as u64;
            if self.produced > self.limit {
                return Poll::Ready(Err(HttpError::BodyTooLarge { limit: self.limit }.into()));
            } else if length > 0 {
                piece.truncate(length);
                return Poll::Ready(Ok(Piece::Data(piece.into_boxed_slice().into())));
            }
        }
    }
}
