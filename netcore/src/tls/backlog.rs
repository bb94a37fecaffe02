//! Plaintext that was written and is not yet encrypted.

use std::collections::VecDeque;
use std::mem;

use bytes::{Buf, Bytes, BytesMut};

use super::records::RECORD;
use crate::{FileRegion, Promise, Result};

/// How much of a file is read at once, and the most that it counts toward writability.
const FILE_CHUNK: usize = 64 << 10;

enum Piece {
    Bytes(Bytes),
    /// With its weight.
    File(FileRegion, usize),
}

/// Positions count the bytes that were ever pushed.
#[derive(Default)]
pub(super) struct Backlog {
    pieces: VecDeque<Piece>,
    /// Less than a record of the latest writes, which follow the pieces.
    tail: BytesMut,
    /// Each with the position at which its write ends.
    promises: VecDeque<(u64, Promise)>,
    pushed: u64,
    taken: u64,
}

/// What a file counts toward writability.
pub(super) fn file_weight(region: &FileRegion) -> usize {
    region.len().min(FILE_CHUNK as u64) as usize
}

impl Backlog {
    pub(super) fn len(&self) -> u64 {
        self.pushed - self.taken
    }

    pub(super) fn is_empty(&self) -> bool {
        self.len() == 0 && self.promises.is_empty()
    }

    pub(super) fn has_file(&self) -> bool {
        self.pieces.iter().any(|piece| matches!(piece, Piece::File(..)))
    }

    fn seal(&mut self) {
        if !self.tail.is_empty() {
            self.pieces.push_back(Piece::Bytes(mem::take(&mut self.tail).freeze()));
        }
    }

    /// Fills up the record that is begun. Beyond that, a long write is not copied.
    pub(super) fn push_bytes(&mut self, mut bytes: Bytes) {
        self.pushed += bytes.len() as u64;
        if !self.tail.is_empty() {
            let fits = bytes.len().min(RECORD - self.tail.len());
            self.tail.extend_from_slice(&bytes[..fits]);
            bytes.advance(fits);
            if self.tail.len() == RECORD {
                self.seal();
            }
        }
        match bytes.len() {
            0 => {}
            1..RECORD => self.tail = bytes.into(),
            _ => self.pieces.push_back(Piece::Bytes(bytes)),
        }
    }

    pub(super) fn push_file(&mut self, region: FileRegion) {
        if !region.is_empty() {
            self.seal();
            self.pushed += region.len();
            let weight = file_weight(&region);
            self.pieces.push_back(Piece::File(region, weight));
        }
    }

    /// Ties `promise` to all that was pushed so far.
    pub(super) fn promise(&mut self, promise: Promise) {
        if promise.is_watched() {
            self.promises.push_back((self.pushed, promise));
        }
    }

    /// The promises of the writes that end within the next `length` bytes.
    pub(super) fn take_promises(&mut self, length: u64) -> Vec<Promise> {
        let due = self.promises.partition_point(|(end, _)| *end - self.taken <= length);
        self.promises.drain(..due).map(|(_, promise)| promise).collect()
    }

    /// Gives the next `length` bytes to `consume`, in parts. Returns the weight that has left.
    pub(super) fn take(
        &mut self,
        length: u64,
        mut consume: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<usize> {
        let (end, mut released) = (self.taken + length.min(self.len()), 0);
        while self.taken < end {
            let most = usize::try_from(end - self.taken).unwrap_or(usize::MAX);
            let (part, finished) = match self.pieces.front_mut() {
                Some(Piece::Bytes(bytes)) => {
                    let part = bytes.split_to(most.min(bytes.len()));
                    released += part.len();
                    (part, bytes.is_empty())
                }
                Some(Piece::File(region, weight)) => {
                    let part = region.read_chunk(most.min(FILE_CHUNK))?;
                    released += if region.is_empty() { *weight } else { 0 };
                    (part, region.is_empty())
                }
                None if most < self.tail.len() => {
                    self.seal();
                    continue;
                }
                None => {
                    let tail = mem::take(&mut self.tail);
                    self.taken = end;
                    return consume(&tail).map(|()| released + tail.len());
                }
            };
            if finished {
                self.pieces.pop_front();
            }
            self.taken += part.len() as u64;
            consume(&part)?;
        }
        self.pieces.shrink_to(if self.pieces.is_empty() { 4 } else { usize::MAX });
        Ok(released)
    }
}
