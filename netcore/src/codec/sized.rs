//! Taking or skipping a frame whose length is known from its header.

use bytes::{Buf, Bytes, BytesMut};

use super::FrameError;
use crate::Result;

/// How long a whole frame is, and how much of its front is dropped.
pub(super) struct Extent {
    pub(super) total: u64,
    pub(super) strip: usize,
}

#[derive(Clone, Debug)]
pub(super) struct SizedFrames {
    max_length: usize,
    /// What is still to come of a frame that is too long.
    skipping: u64,
}

impl SizedFrames {
    pub(super) fn new(max_length: usize) -> Self {
        Self { max_length, skipping: 0 }
    }

    pub(super) fn max_buffered(&self, header: usize) -> usize {
        self.max_length.saturating_add(header)
    }

    /// `measure` reads the header, once it is there. Nothing is reserved on its word.
    pub(super) fn decode(
        &mut self,
        input: &mut BytesMut,
        measure: impl FnOnce(&[u8]) -> Result<Option<Extent>, FrameError>,
    ) -> Result<Option<Bytes>> {
        if self.skipping > 0 {
            self.skip(input, self.skipping);
            return Ok(None);
        }
        let Some(Extent { total, strip }) = measure(input)? else { return Ok(None) };
        let length = total.checked_sub(strip as u64).ok_or(FrameError::InvalidLength)?;
        if length > self.max_length as u64 {
            self.skip(input, total);
            return Err(FrameError::TooLong { limit: self.max_length }.into());
        } else if total > input.len() as u64 {
            return Ok(None);
        }
        input.advance(strip);
        Ok(Some(input.split_to(length as usize).freeze()))
    }

    fn skip(&mut self, input: &mut BytesMut, length: u64) {
        let present = length.min(input.len() as u64);
        input.advance(present as usize);
        self.skipping = length - present;
    }
}
