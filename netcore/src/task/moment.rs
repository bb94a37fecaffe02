//! The order of what a thread's loops take in from outside.

use std::cell::Cell;

/// The time between one input of a thread's loop and the next. An input is a read from a transport,
/// a task, or the start of a turn.
///
/// Whatever a loop is handling had arrived when the present moment began. So what you look up now
/// is as fresh, for all else that is handled in this moment, as a look of its own. Moments are
/// ordered, and only those of one thread can be compared.
///
/// ```
/// use netcore::EventLoopGroup;
/// use netcore::__private::Moment;
///
/// let loops = EventLoopGroup::new(1)?;
/// let task = || loops.next().spawn(async { (Moment::now(), Moment::now()) }).wait();
/// let ((first, same), (later, _)) = (task()?, task()?);
/// assert!(first == same && first.next() <= later);
/// # Ok::<(), netcore::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment {
    turn: u64,
    input: u64,
}

thread_local! {
    static TURNS: Cell<u64> = const { Cell::new(0) };
    static INPUTS: Cell<u64> = const { Cell::new(0) };
}

impl Moment {
    /// This thread's present one.
    #[inline]
    pub fn now() -> Self {
        Self { turn: TURNS.get(), input: INPUTS.get() }
    }

    /// The earliest that can follow this one.
    #[must_use]
    pub fn next(self) -> Self {
        Self { input: self.input + 1, ..self }
    }

    /// Whether both are of one turn of a loop.
    pub fn shares_turn_with(self, other: Self) -> bool {
        self.turn == other.turn
    }

    pub(crate) fn begin_turn() {
        TURNS.set(TURNS.get() + 1);
    }

    /// Called before an input is handled.
    #[inline]
    pub(crate) fn note_input() {
        INPUTS.set(INPUTS.get() + 1);
    }
}
