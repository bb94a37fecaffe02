//! Small boxes whose memory a thread uses again.
//!
//! Each message, each stream's handler and each request's future lives in a box for a few microseconds. The system's
//! allocator takes 140 instructions to give and take one back, and a shelf takes 20.

#![allow(unsafe_code, reason = "memory that held one type is given to another of its layout")]

use std::alloc::{Layout, dealloc};
use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::pin::Pin;
use std::ptr::NonNull;

const WORD: usize = size_of::<usize>();
/// One for each size up to this many words.
const SHELVES: usize = 64;
/// With [`SHELVES`], this lets a thread keep 520 KiB at most.
const BLOCKS_PER_SHELF: usize = 32;

/// The first word of a block on a shelf: the block below it.
type Link = Option<NonNull<()>>;

/// Blocks of the global allocator that all have one layout, and that nothing else points to.
struct Shelf {
    top: Cell<Link>,
    count: Cell<usize>,
}

impl Shelf {
    #[inline]
    fn take(&self) -> Link {
        let block = self.top.get()?;
        // SAFETY: the block is this shelf's, and `Emptied::drop` has written its link.
        self.top.set(unsafe { block.cast::<Link>().read() });
        self.count.set(self.count.get() - 1);
        Some(block)
    }
}

struct Shelves([Shelf; SHELVES]);

impl Shelves {
    #[inline]
    fn of(&self, layout: Layout) -> Option<&Shelf> {
        self.0.get((layout.size() / WORD).wrapping_sub(1)).filter(|_| layout.align() == WORD)
    }
}

impl Drop for Shelves {
    fn drop(&mut self) {
        for (words, shelf) in (1..).zip(&self.0) {
            let layout = Layout::array::<usize>(words).expect("the size is small");
            while let Some(block) = shelf.take() {
                // SAFETY: `of` puts only blocks of this layout on this shelf.
                unsafe { dealloc(block.as_ptr().cast(), layout) };
            }
        }
    }
}

thread_local! {
    static OWN: Shelves = const {
        Shelves([const { Shelf { top: Cell::new(None), count: Cell::new(0) } }; SHELVES])
    };
}

/// What a box owned, once its value has gone.
struct Emptied(NonNull<()>, Layout);

impl Emptied {
    #[inline]
    fn of<T: ?Sized>(boxed: Box<T>) -> (Self, NonNull<T>) {
        let layout = Layout::for_value(&*boxed);
        let value = NonNull::from(Box::leak(boxed));
        (Self(value.cast(), layout), value)
    }
}

impl Drop for Emptied {
    #[inline]
    fn drop(&mut self) {
        let Self(block, layout) = *self;
        let shelve = |own: &Shelves| {
            let shelf = own.of(layout).filter(|shelf| shelf.count.get() < BLOCKS_PER_SHELF)?;
            // SAFETY: the block is ours alone, and has at least one aligned word.
            unsafe { block.cast::<Link>().write(shelf.top.replace(Some(block))) };
            shelf.count.set(shelf.count.get() + 1);
            Some(())
        };
        if layout.size() > 0 && OWN.try_with(shelve).ok().flatten().is_none() {
            // SAFETY: a box of this layout, which is not empty, got it from the global allocator.
            unsafe { dealloc(block.as_ptr().cast(), layout) };
        }
    }
}

/// Like [`Box::new`]. The box may be dropped as any other.
#[inline]
pub(crate) fn boxed<T>(value: T) -> Box<T> {
    // With no drop code for a failure to allocate, the value is built in its place. A copy of what
    // has just been written in smaller pieces stalls the processor.
    let value = ManuallyDrop::new(value);
    let block = match OWN.try_with(|own| own.of(Layout::new::<T>())?.take()) {
        // SAFETY: the global allocator gave the block for the layout of `T`, and it is now ours.
        Ok(Some(block)) => unsafe { Box::from_raw(block.cast().as_ptr()) },
        _ => Box::new_uninit(),
    };
    Box::write(block, ManuallyDrop::into_inner(value))
}

/// Takes the value out of a box.
#[inline]
pub(crate) fn unbox<T>(boxed: Box<T>) -> T {
    let (_block, value) = Emptied::of(boxed);
    // SAFETY: the box has given the value up, and its block is kept until this returns.
    unsafe { value.read() }
}

/// Drops a box.
#[inline]
pub(crate) fn discard<T: ?Sized>(boxed: Box<T>) {
    let (_block, value) = Emptied::of(boxed);
    // SAFETY: as in `unbox`. The block is kept through a panic too.
    unsafe { value.drop_in_place() }
}

#[inline]
pub(crate) fn discard_pinned<T: ?Sized>(pinned: Pin<Box<T>>) {
    // SAFETY: `discard` drops the value where it is, before its memory is used again.
    discard(unsafe { Pin::into_inner_unchecked(pinned) });
}

#[cfg(test)]
mod tests {
    use std::any::Any;
    use std::rc::Rc;

    use super::*;

    fn kept() -> usize {
        OWN.with(|own| own.0.iter().map(|shelf| shelf.count.get()).sum())
    }

    #[test]
    fn a_block_goes_to_the_next_value_of_its_layout_whatever_its_type() {
        let first = boxed(String::from("text"));
        let place = (&raw const *first).addr();
        assert_eq!(unbox(first), "text");
        let (other, same) = (boxed([7usize; 2]), boxed([9usize; 3]));
        assert_ne!((&raw const *other).addr(), place);
        assert_eq!(((&raw const *same).addr(), *same), (place, [9; 3]));
    }

    #[test]
    fn a_value_is_dropped_once_and_only_small_word_aligned_blocks_are_kept() {
        let counted = Rc::new(());
        let odd: [Box<dyn Any>; 4] = [
            boxed(()),
            boxed([0u8; 24]),
            boxed(0u128),
            boxed((counted.clone(), [0usize; SHELVES])),
        ];
        odd.into_iter().for_each(discard);
        assert_eq!((kept(), Rc::strong_count(&counted)), (0, 1));
        let many: Vec<_> = (0..1000).map(|_| boxed(counted.clone())).collect();
        many.into_iter().for_each(discard);
        assert_eq!((kept(), Rc::strong_count(&counted)), (BLOCKS_PER_SHELF, 1));
    }
}
