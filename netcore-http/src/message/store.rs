//! The memory behind a set of headers, which each thread uses again and again.

use super::header::Span;
use crate::spares::Spares;

const MAX_SPARE_BYTES: usize = 4096;

#[derive(Default)]
pub(super) struct Store {
    pub(super) text: Vec<u8>,
    pub(super) spans: Vec<Span>,
    /// The [`length_bit`] of every name that it has had, so that most searches need not begin.
    pub(super) name_lengths: u32,
}

/// Some lengths share a bit.
#[inline]
pub(super) const fn length_bit(len: usize) -> u32 {
    1 << (len % 32)
}

thread_local!(static SPARES: Spares<Store> = const { Spares::new() });

impl Store {
    /// An empty store.
    #[inline]
    pub(super) fn take() -> Box<Self> {
        Spares::take(&SPARES)
    }

    /// Empties it, and returns whether it is small enough to be used again.
    #[inline]
    pub(super) fn clear(&mut self) -> bool {
        self.text.clear();
        self.spans.clear();
        self.name_lengths = 0;
        self.text.capacity() + self.spans.capacity() * size_of::<Span>() <= MAX_SPARE_BYTES
    }

    #[inline(never)]
    pub(super) fn give_back(mut self: Box<Self>) {
        if self.clear() { Spares::keep(&SPARES, self) } else { self.discard() }
    }

    #[cold]
    #[allow(clippy::boxed_local, reason = "it keeps the freeing out of its caller")]
    pub(super) fn discard(self: Box<Self>) {}

    #[inline(always)]
    pub(super) fn push(&mut self, name: &[u8], value: &[u8]) {
        let needed = name.len() + 2 + value.len();
        if self.text.capacity() - self.text.len() < needed {
            self.make_room(needed);
        }
        let start = self.text.len() as u32;
        self.text.extend_from_slice(name);
        self.text.extend_from_slice(b": ");
        self.text.extend_from_slice(value);
        let colon = start + name.len() as u32;
        self.note(Span { start, colon, value: colon + 2, end: start + needed as u32 });
    }

    /// `line` is a name of `name_len`, a colon, a space and a value.
    #[inline]
    pub(super) fn push_line(&mut self, line: &[u8], name_len: usize) {
        if self.text.capacity() - self.text.len() < line.len() {
            self.make_room(line.len());
        }
        let (start, colon) = (self.text.len() as u32, (self.text.len() + name_len) as u32);
        self.text.extend_from_slice(line);
        self.note(Span { start, colon, value: colon + 2, end: start + line.len() as u32 });
    }

    #[inline]
    pub(super) fn note(&mut self, span: Span) {
        self.name_lengths |= length_bit((span.colon - span.start) as usize);
        self.spans.push(span);
    }

    /// Moves to a larger block, and leaves removed lines behind.
    #[cold]
    fn make_room(&mut self, needed: usize) {
        let live: usize = self.spans.iter().map(|span| (span.end - span.start) as usize).sum();
        let mut block = Vec::with_capacity((2 * live + needed).max(256));
        for span in &mut self.spans {
            let (old, start) = (*span, block.len() as u32);
            block.extend_from_slice(old.of(&self.text).line());
            let [colon, value, end] =
                [old.colon, old.value, old.end].map(|at| at - old.start + start);
            *span = Span { start, colon, value, end };
        }
        self.text = block;
    }
}
