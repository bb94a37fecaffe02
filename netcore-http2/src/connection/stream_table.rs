//! The streams that are open, and how the latest of the others closed.

use std::collections::{BTreeMap, VecDeque};
use std::mem;

use super::stream::Stream;
use crate::StreamId;

const REMEMBERED_ENDINGS: usize = 64;

/// How a stream closed, which decides what a late frame on it means.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Complete,
    ResetByPeer,
    /// The peer may not know yet, so its frames are ignored.
    ResetByUs,
}

/// Ids are consecutive and most streams are brief, so an id's low bits name a seat that is free.
#[derive(Default)]
pub(super) struct StreamTable {
    /// Their number is a power of two, and at most four times that of the streams ever open at once.
    seats: Vec<Option<Stream>>,
    /// Those that were still open when a later stream needed their seat.
    displaced: BTreeMap<StreamId, Stream>,
    len: usize,
    /// The highest id that the client has used.
    pub(super) highest: u32,
    endings: VecDeque<(StreamId, Ending)>,
    /// The highest id that has dropped out of `endings`.
    forgotten: u32,
}

impl StreamTable {
    /// Only odd ids are ever open.
    fn seat_of(&self, id: StreamId) -> usize {
        (id.get() as usize / 2) & self.seats.len().wrapping_sub(1)
    }

    #[inline]
    pub(super) fn get(&mut self, id: StreamId) -> Option<&mut Stream> {
        let seat = self.seat_of(id);
        match self.seats.get_mut(seat) {
            Some(Some(stream)) if stream.id == id => Some(stream),
            _ if self.displaced.is_empty() => None,
            _ => find(&mut self.displaced, id),
        }
    }

    // So that the stream is built in its seat.
    #[inline(always)]
    pub(super) fn insert(&mut self, stream: Stream) {
        if !matches!(self.seats.get(self.seat_of(stream.id)), Some(None)) {
            self.vacate(stream.id);
        }
        let seat = self.seat_of(stream.id);
        (self.highest, self.len) = (stream.id.get(), self.len + 1);
        self.seats[seat].get_or_insert(stream);
    }

    /// Frees the seat of `id`, and adds seats first if half of them are taken.
    #[cold]
    fn vacate(&mut self, id: StreamId) {
        if 2 * self.len >= self.seats.len() {
            let more = (0..(2 * self.seats.len()).max(1)).map(|_| None).collect();
            for stream in mem::replace(&mut self.seats, more).into_iter().flatten() {
                let seat = self.seat_of(stream.id);
                self.seats[seat] = Some(stream);
            }
        }
        let seat = self.seat_of(id);
        self.displaced.extend(self.seats[seat].take().map(|stream| (stream.id, stream)));
    }

    #[inline]
    pub(super) fn remove(&mut self, id: StreamId) -> Option<Stream> {
        let seat = self.seat_of(id);
        let seated = self.seats.get_mut(seat)?.take_if(|stream| stream.id == id);
        seated.or_else(|| self.displaced.remove(&id)).inspect(|_| self.len -= 1)
    }

    /// Like [`remove`](Self::remove), without moving the stream.
    #[inline]
    pub(super) fn discard(&mut self, id: StreamId) {
        let seat = self.seat_of(id);
        match self.seats.get_mut(seat).filter(|it| it.as_ref().is_some_and(|it| it.id == id)) {
            Some(seated) => (*seated, self.len) = (None, self.len - 1),
            None => drop(self.remove(id)),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn iter(&mut self) -> impl Iterator<Item = (StreamId, &mut Stream)> {
        let all = self.displaced.values_mut().chain(self.seats.iter_mut().flatten());
        all.map(|stream| (stream.id, stream))
    }

    /// With no pushes, every even id is idle for ever.
    pub(super) fn is_idle(&self, id: StreamId) -> bool {
        id.get() > self.highest || id.get().is_multiple_of(2)
    }

    /// `None` for an id that was skipped. A forgotten stream gets the benefit of the doubt.
    pub(super) fn ending(&self, id: StreamId) -> Option<Ending> {
        let known = self.endings.iter().rev().find(|(closed, _)| *closed == id);
        known
            .map(|(_, ending)| *ending)
            .or((id.get() <= self.forgotten).then_some(Ending::ResetByUs))
    }

    #[inline]
    pub(super) fn remember(&mut self, id: StreamId, ending: Ending) {
        if self.endings.len() == REMEMBERED_ENDINGS
            && let Some((oldest, _)) = self.endings.pop_front()
        {
            self.forgotten = self.forgotten.max(oldest.get());
        }
        self.endings.push_back((id, ending));
    }
}

#[cold]
fn find(displaced: &mut BTreeMap<StreamId, Stream>, id: StreamId) -> Option<&mut Stream> {
    displaced.get_mut(&id)
}
