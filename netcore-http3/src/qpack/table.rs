//! The dynamic table (RFC 9204, section 3.2).

use std::collections::VecDeque;

use bytes::Bytes;
use netcore_http::rules::packing::field_size;

/// Its name and its value are shared, so that an instruction of one byte never costs a long copy.
#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub(super) name: Bytes,
    pub(super) value: Bytes,
}

impl Entry {
    pub(super) fn size(&self) -> usize {
        field_size(&self.name, &self.value)
    }
}

#[derive(Debug, Default)]
pub(super) struct Table {
    /// The oldest first.
    entries: VecDeque<Entry>,
    /// The absolute index of the oldest.
    dropped: u64,
    size: usize,
    capacity: usize,
}

impl Table {
    pub(super) fn capacity(&self) -> usize {
        self.capacity
    }

    /// How many entries it has ever had.
    #[inline]
    pub(super) fn inserted(&self) -> u64 {
        self.dropped + self.entries.len() as u64
    }

    pub(super) fn resize(&mut self, capacity: usize) {
        self.capacity = capacity;
        self.evict();
    }

    pub(super) fn insert(&mut self, entry: Entry) {
        self.size += entry.size();
        self.entries.push_back(entry);
        self.evict();
    }

    fn evict(&mut self) {
        while let Some(oldest) = self.entries.pop_front_if(|_| self.size > self.capacity) {
            self.size -= oldest.size();
            self.dropped += 1;
        }
    }

    /// Whether `size` more fit without evicting the entry at `kept` or a later one.
    pub(super) fn has_room(&self, size: usize, kept: u64) -> bool {
        let evictable = self.entries.iter().take(kept.saturating_sub(self.dropped) as usize);
        self.size + size <= self.capacity + evictable.map(Entry::size).sum::<usize>()
    }

    #[inline]
    pub(super) fn get(&self, absolute: u64) -> Option<&Entry> {
        self.entries.get(usize::try_from(absolute.checked_sub(self.dropped)?).ok()?)
    }

    /// The absolute index of the newest entry that is this very field, and the size of that and all
    /// newer entries.
    #[inline]
    pub(super) fn find(&self, name: &[u8], value: &[u8]) -> Option<(u64, usize)> {
        let mut depth = 0;
        let at = self.entries.iter().rposition(|entry| {
            depth += entry.size();
            entry.value == value && entry.name == name
        })?;
        Some((self.dropped + at as u64, depth))
    }
}
