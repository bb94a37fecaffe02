//! How much of a stream the peer has yet to acknowledge.
//!
//! quinn-proto does not tell, but it drops each piece that it was given as soon as the peer has
//! acknowledged that piece and all before it. So the pieces report their own end.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;

struct Piece {
    bytes: Bytes,
    returned: Arc<AtomicU64>,
}

impl AsRef<[u8]> for Piece {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Piece {
    fn drop(&mut self) {
        self.returned.fetch_add(self.bytes.len() as u64, Ordering::Relaxed);
    }
}

#[derive(Default)]
pub(super) struct Receipts {
    /// The length of all pieces, and of those that have been dropped.
    lent: u64,
    returned: Option<Arc<AtomicU64>>,
    /// For each piece that was taken only in part, where it ends and how much was left.
    remainders: VecDeque<(u64, u64)>,
}

impl Receipts {
    /// Lets `take` move bytes out of the front of the piece, and returns how many it has taken.
    pub(super) fn lend(&mut self, bytes: Bytes, take: impl FnOnce(&mut Bytes)) -> usize {
        let (length, returned) = (bytes.len(), self.returned.get_or_insert_default());
        let mut piece = Bytes::from_owner(Piece { bytes, returned: returned.clone() });
        take(&mut piece);
        let left = piece.len();
        drop(piece);
        if left == length {
            returned.fetch_sub(length as u64, Ordering::Relaxed);
            return 0;
        }
        self.lent += length as u64;
        if left > 0 {
            self.forget_returned();
            self.remainders.push_back((self.lent, left as u64));
        }
        length - left
    }

    fn forget_returned(&mut self) -> u64 {
        let returned = self.returned.as_ref().map_or(0, |count| count.load(Ordering::Relaxed));
        while self.remainders.pop_front_if(|(end, _)| *end <= returned).is_some() {}
        returned
    }

    /// The bytes of the pieces that are not acknowledged in full.
    pub(super) fn outstanding(&mut self) -> u64 {
        let returned = self.forget_returned();
        self.lent - returned - self.remainders.iter().map(|(_, left)| left).sum::<u64>()
    }

    pub(super) fn outstanding_pieces(&self) -> usize {
        self.returned.as_ref().map_or(0, |count| Arc::strong_count(count) - 1)
    }

    /// Keeps the present count, since the pieces are about to be dropped unacknowledged.
    pub(super) fn freeze(&mut self) {
        *self = Self { lent: self.outstanding(), ..Self::default() };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_was_taken_and_is_still_held_is_outstanding() {
        let (mut receipts, mut held) = (Receipts::default(), VecDeque::new());
        for most in [10, 4, 0, 10, 1] {
            let take = |piece: &mut Bytes| held.extend((most > 0).then(|| piece.split_to(most)));
            assert_eq!(receipts.lend(vec![0; 10].into(), take), most);
        }
        assert_eq!((receipts.outstanding(), receipts.outstanding_pieces()), (25, 4));
        held.drain(..2);
        assert_eq!(receipts.outstanding(), 11);
        receipts.freeze();
        held.clear();
        assert_eq!(receipts.outstanding(), 11);
    }
}
