//! What a channel has written and not yet sent.

use std::collections::VecDeque;
use std::io::IoSlice;
use std::mem;

use bytes::{Buf, Bytes, BytesMut};

use super::{FileRegion, Refused, Spliced};
use crate::error::{Error, Result};
use crate::future::Promise;
use crate::message::Message;

/// Shorter writes are copied together; longer ones go out from where they are.
const COALESCE_BELOW: usize = 2048;
/// The buffer of small writes is sealed at this size, so that growing it never copies much.
const SEAL_AT: usize = 64 << 10;
/// What a file counts toward writability at most: it holds a descriptor, not memory.
const FILE_WEIGHT: u64 = 64 << 10;

enum Segment {
    Bytes(Bytes),
    /// With the weight that it was queued with.
    File(FileRegion, usize),
    Spliced(Spliced),
    /// A message for a transport that keeps boundaries, and the weight that it has beyond its extent.
    Whole(Message, u8),
}

/// The outcome of one attempt to send.
pub(crate) struct Progress {
    pub(crate) bytes: usize,
    /// The transport takes no more until it says so.
    pub(crate) full: bool,
    /// One message that could not be sent, which is no reason to stop.
    pub(crate) dropped: Option<Box<Refused>>,
}

impl Progress {
    pub(crate) const FULL: Self = Self { bytes: 0, full: true, dropped: None };
}

/// Positions count bytes from the moment that the queue was last empty.
#[derive(Default)]
pub(crate) struct Outbound {
    segments: VecDeque<Segment>,
    /// The latest small writes, which follow the segments.
    tail: BytesMut,
    /// Each with the position at which its write ends.
    promises: VecDeque<(u64, Promise)>,
    written: u64,
    flushed: u64,
    sent: u64,
    weight: usize,
}

/// A whole message takes at least one position, so that an empty one is sent too.
fn extent(message: &Message) -> usize {
    message.size().max(1)
}

impl Outbound {
    /// How much counts toward writability.
    #[inline]
    pub(super) fn weight(&self) -> usize {
        self.weight
    }

    #[inline]
    pub(crate) fn unsent(&self) -> u64 {
        self.written - self.sent
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.sent == self.written && self.promises.is_empty()
    }

    #[inline]
    pub(crate) fn has_flushed(&self) -> bool {
        self.sent < self.flushed
    }

    #[inline]
    pub(super) fn flush(&mut self) {
        self.flushed = self.written;
    }

    #[inline]
    fn count(&mut self, length: usize) {
        self.written += length as u64;
        self.weight += length;
    }

    fn seal(&mut self) {
        match self.tail.len() {
            0 => {}
            // A short head before a long body: the buffer stays whole for reuse.
            1..COALESCE_BELOW => {
                self.segments.push_back(Segment::Bytes(Bytes::copy_from_slice(&self.tail)));
                self.tail.clear();
            }
            _ => self.segments.push_back(Segment::Bytes(mem::take(&mut self.tail).freeze())),
        }
    }

    #[inline]
    pub(super) fn push_bytes(&mut self, bytes: Bytes) {
        self.count(bytes.len());
        if bytes.len() >= COALESCE_BELOW || self.tail.len() >= SEAL_AT {
            self.seal();
        }
        if bytes.len() < COALESCE_BELOW {
            self.tail.extend_from_slice(&bytes);
        } else {
            self.segments.push_back(Segment::Bytes(bytes));
        }
    }

    #[inline]
    pub(super) fn push_in_place(
        &mut self,
        fill: impl FnOnce(&mut BytesMut) -> Result<()>,
    ) -> Result<()> {
        if self.tail.len() >= SEAL_AT {
            self.seal();
        }
        let start = self.tail.len();
        let result = fill(&mut self.tail);
        if result.is_err() {
            self.tail.truncate(start);
        }
        let added = self.tail.len().checked_sub(start);
        self.count(added.expect("an encoder only appends to the outbound buffer"));
        result
    }

    pub(super) fn push_file(&mut self, region: FileRegion) {
        if !region.is_empty() {
            self.seal();
            let weight = region.len().min(FILE_WEIGHT) as usize;
            self.written += region.len();
            self.weight += weight;
            self.segments.push_back(Segment::File(region, weight));
        }
    }

    pub(super) fn push_spliced(&mut self, spliced: Spliced) {
        self.seal();
        self.count(spliced.len());
        self.segments.push_back(Segment::Spliced(spliced));
    }

    /// It counts toward writability as at least `least_weight`.
    pub(super) fn push_whole(&mut self, message: Message, least_weight: u8) {
        let extra = least_weight.saturating_sub(extent(&message).try_into().unwrap_or(u8::MAX));
        self.count(extent(&message));
        self.weight += usize::from(extra);
        self.segments.push_back(Segment::Whole(message, extra));
    }

    /// Completes `promise` when all that is written so far has been sent.
    #[inline]
    pub(super) fn promise(&mut self, promise: Promise) {
        if promise.is_watched() {
            self.promises.push_back((self.written, promise));
        }
    }

    /// What is flushed, if it is all in the buffer of small writes.
    #[inline]
    pub(super) fn only_small_writes(&self) -> Option<&[u8]> {
        self.segments.is_empty().then(|| &self.tail[..(self.flushed - self.sent) as usize])
    }

    /// Points `slices` at the flushed bytes in front. Returns how many it used, and whether
    /// something flushed follows them.
    #[inline]
    pub(super) fn gather<'a>(&'a self, slices: &mut [IoSlice<'a>]) -> (usize, bool) {
        let mut left = self.flushed - self.sent;
        let chunks = self.segments.iter().map(|segment| match segment {
            Segment::Bytes(bytes) => Some(&bytes[..]),
            _ => None,
        });
        let mut used = 0;
        for (slice, chunk) in slices.iter_mut().zip(chunks.chain([Some(&self.tail[..])])) {
            let Some(chunk) = chunk.filter(|_| left > 0) else { break };
            let length = (chunk.len() as u64).min(left);
            *slice = IoSlice::new(&chunk[..length as usize]);
            left -= length;
            used += 1;
        }
        (used, left > 0)
    }

    #[inline]
    pub(super) fn front_file(&self) -> Option<&FileRegion> {
        match self.segments.front()? {
            Segment::File(region, _) => Some(region),
            _ => None,
        }
    }

    /// Up to `most` of the flushed bytes in front. Only small writes are copied, and files read.
    #[cfg(feature = "quic")]
    pub(crate) fn front_piece(&self, most: usize) -> std::io::Result<Bytes> {
        let most = (self.flushed - self.sent).min(most as u64) as usize;
        Ok(match self.segments.front() {
            Some(Segment::Bytes(bytes)) => bytes.slice(..most.min(bytes.len())),
            Some(Segment::File(region, _)) => region.clone().read_chunk(most)?,
            _ => Bytes::copy_from_slice(&self.tail[..most]),
        })
    }

    pub(super) fn front_spliced(&self) -> Option<&Spliced> {
        match self.segments.front()? {
            Segment::Spliced(spliced) => Some(spliced),
            _ => None,
        }
    }

    pub(crate) fn front_whole(&self) -> Option<&Message> {
        match self.segments.front()? {
            Segment::Whole(message, _) if self.has_flushed() => Some(message),
            _ => None,
        }
    }

    /// The flushed whole messages in front.
    pub(super) fn wholes(&self) -> impl Iterator<Item = &Message> {
        self.segments.iter().scan(self.sent, |start, segment| match segment {
            Segment::Whole(message, _) if *start < self.flushed => {
                *start += extent(message) as u64;
                Some(message)
            }
            _ => None,
        })
    }

    /// Takes the whole message in front, with its promise.
    pub(crate) fn pop_whole(&mut self) -> Option<(Message, Promise)> {
        let length = extent(self.front_whole()?);
        let Segment::Whole(message, extra) = self.segments.pop_front()? else { return None };
        self.sent += length as u64;
        self.weight -= length + usize::from(extra);
        let promise = self.promises.pop_front_if(|(end, _)| *end <= self.sent);
        Some((message, promise.map(|(_, promise)| promise).unwrap_or_default()))
    }

    /// Drops `length` bytes of a stream from the front.
    #[inline(always)]
    pub(crate) fn advance(&mut self, length: usize) {
        self.sent += length as u64;
        if self.segments.is_empty() && length == self.tail.len() {
            self.weight -= length;
            self.tail.clear();
        } else {
            self.advance_through_segments(length);
        }
    }

    fn advance_through_segments(&mut self, mut length: usize) {
        while length > 0 {
            let (taken, finished) = match self.segments.front_mut() {
                Some(Segment::Bytes(bytes)) => {
                    let taken = length.min(bytes.len());
                    bytes.advance(taken);
                    self.weight -= taken;
                    (taken, bytes.is_empty())
                }
                Some(Segment::File(region, weight)) => {
                    region.advance(length as u64);
                    self.weight -= if region.is_empty() { *weight } else { 0 };
                    (length, region.is_empty())
                }
                Some(Segment::Spliced(spliced)) => {
                    spliced.advance(length);
                    self.weight -= length;
                    (length, spliced.len() == 0)
                }
                _ => {
                    self.weight -= length;
                    return if length == self.tail.len() {
                        self.tail.clear()
                    } else {
                        self.tail.advance(length)
                    };
                }
            };
            length -= taken;
            if finished {
                self.segments.pop_front();
            }
        }
    }

    #[inline]
    pub(super) fn complete_sent(&mut self) {
        while let Some((_, promise)) = self.promises.pop_front_if(|(end, _)| *end <= self.sent) {
            promise.succeed();
        }
    }

    pub(super) fn fail_all(&mut self, error: &Error) {
        self.promises.drain(..).for_each(|(_, promise)| promise.fail(error.clone()));
    }

    /// Readies an empty queue for another channel.
    #[inline]
    pub(super) fn reset(&mut self) {
        (self.written, self.flushed, self.sent) = (0, 0, 0);
    }

    /// The memory that it keeps when it is empty.
    #[inline]
    pub(super) fn footprint(&self) -> usize {
        size_of::<Self>()
            + self.tail.capacity()
            + self.segments.capacity() * size_of::<Segment>()
            + self.promises.capacity() * size_of::<(u64, Promise)>()
    }
}
