//! The memory behind a set of headers, which each thread uses again and again.

use std::cell::RefCell;

use super::header::Span;

/// With [`MAX_SPARE_BYTES`], this lets a thread keep 1 MiB. It covers the streams that an HTTP/2
/// connection opens in one read.
const MAX_SPARES: usize = 256;
const MAX_SPARE_BYTES: usize = 4096;

#[derive(Default)]
pub(super) struct Store {
    pub(super) text: Vec<u8>,
    pub(super) spans: Vec<Span>,
}

thread_local! {
    #[allow(clippy::vec_box, reason = "headers borrow the boxes themselves")]
    static SPARES: RefCell<Vec<Box<Store>>> = const { RefCell::new(Vec::new()) };
}

impl Store {
    /// An empty store.
    #[inline]
    pub(super) fn take() -> Box<Self> {
        SPARES.try_with(|spares| spares.borrow_mut().pop()).ok().flatten().unwrap_or_default()
    }

    #[inline(never)]
    pub(super) fn give_back(mut self: Box<Self>) {
        if self.text.capacity() + self.spans.capacity() * size_of::<Span>() <= MAX_SPARE_BYTES {
            self.text.clear();
            self.spans.clear();
            // This fails only while the thread ends.
            let _ = SPARES.try_with(|spares| {
                let mut spares = spares.borrow_mut();
                if spares.len() < MAX_SPARES {
                    spares.push(self);
                }
            });
        }
    }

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
        self.spans.push(Span { start, colon, value: colon + 2, end: start + needed as u32 });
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
