//! What has been read and not yet decoded.

use std::mem;
use std::ops::Deref;

use bytes::{Buf, Bytes, BytesMut};

/// A part this many times smaller than its block is copied out of it, so that keeping the part
/// does not keep the block.
const PIN_RATIO: usize = 8;
const PIN_ALLOWANCE: usize = 4096;

/// It holds no memory while it is empty.
#[derive(Default)]
pub(super) struct Input {
    bytes: Bytes,
    /// How large the allocation behind `bytes` is, at least.
    block: usize,
}

impl Input {
    #[allow(clippy::declare_interior_mutable_const, reason = "each use is a new one")]
    pub(super) const EMPTY: Self = Self { bytes: Bytes::new(), block: 0 };

    #[inline]
    pub(super) fn push(&mut self, more: Bytes) {
        if self.bytes.is_empty() {
            self.block = more.len();
            self.bytes = more;
        } else {
            self.edit(|bytes| bytes.extend_from_slice(&more));
        }
    }

    /// The conversions keep the spare capacity, so appending stays linear.
    pub(super) fn edit(&mut self, change: impl FnOnce(&mut BytesMut)) {
        let mut bytes = BytesMut::from(mem::take(&mut self.bytes));
        change(&mut bytes);
        self.block = self.block.max(bytes.len());
        self.bytes = bytes.freeze();
    }

    pub(super) fn take(&mut self, len: usize) -> Bytes {
        if self.block > PIN_ALLOWANCE && len < self.block / PIN_RATIO {
            let copy = Bytes::copy_from_slice(&self.bytes[..len]);
            self.skip(len);
            copy
        } else if len == self.bytes.len() {
            self.take_all()
        } else {
            self.bytes.split_to(len)
        }
    }

    #[inline]
    pub(super) fn take_all(&mut self) -> Bytes {
        mem::take(&mut self.bytes)
    }

    #[inline]
    pub(super) fn skip(&mut self, len: usize) {
        if len == self.bytes.len() {
            self.bytes = Bytes::new();
        } else {
            self.bytes.advance(len);
        }
    }
}

impl Deref for Input {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_part_of_a_large_block_does_not_keep_the_block() {
        let block = Bytes::from(vec![0; 64 << 10]);
        let mut input = Input::default();
        input.push(block.clone());
        let small = input.take(100);
        input.skip(input.len());
        assert!(block.is_unique() && small.len() == 100);
    }

    #[test]
    fn input_that_trickles_in_is_seldom_moved() {
        let (mut input, mut moves) = (Input::default(), 0);
        for _ in 0..10_000 {
            let before = input.as_ptr();
            input.push(Bytes::from_static(b"x"));
            moves += usize::from(input.as_ptr() != before);
        }
        assert!(moves < 20, "{moves}");
    }
}
