//! Boxes that a thread keeps, with the memory that they own, for its next messages.

use std::cell::RefCell;
use std::thread::LocalKey;

/// It covers the streams that an HTTP/2 connection opens in one read. Heads and sets of headers
/// are kept only up to 5 KiB and 4 KiB, so a thread has about 1 MiB of them at most.
const MOST: usize = 128;

#[allow(clippy::vec_box, reason = "messages borrow the boxes themselves")]
pub(crate) struct Spares<T>(RefCell<Vec<Box<T>>>);

/// Both methods work while the thread ends too.
impl<T: Default> Spares<T> {
    pub(crate) const fn new() -> Self {
        Self(RefCell::new(Vec::new()))
    }

    #[inline]
    pub(crate) fn take(own: &'static LocalKey<Self>) -> Box<T> {
        own.try_with(|own| own.0.borrow_mut().pop()).ok().flatten().unwrap_or_else(Self::make)
    }

    #[cold]
    fn make() -> Box<T> {
        Box::default()
    }

    #[inline]
    pub(crate) fn keep(own: &'static LocalKey<Self>, spare: Box<T>) {
        let mut spare = Some(spare);
        let _ = own.try_with(|own| {
            let mut kept = own.0.borrow_mut();
            if kept.len() < kept.capacity() {
                spare.take().into_iter().for_each(|spare| kept.push(spare));
            }
        });
        if let Some(spare) = spare {
            Self::keep_first(own, spare);
        }
    }

    #[cold]
    fn keep_first(own: &'static LocalKey<Self>, spare: Box<T>) {
        let _ = own.try_with(|own| {
            let mut kept = own.0.borrow_mut();
            if kept.is_empty() {
                kept.reserve_exact(MOST);
                kept.push(spare);
            }
        });
    }
}
