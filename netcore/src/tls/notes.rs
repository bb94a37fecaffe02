//! What a server learns during one handshake.
//!
//! rustls calls the certificate resolver, the verifier and the session stores without saying for
//! which connection. So a connection lends its notes to the thread while rustls works on its input.

use std::cell::RefCell;

#[derive(Default)]
pub(super) struct Notes {
    /// The name that the client asks for.
    pub(super) server_name: Option<Box<str>>,
    pub(super) terms: Terms,
}

/// The terms on which a session may be resumed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Terms {
    /// The fingerprint of the server's chain.
    pub(super) identity: u64,
    /// The last second, in Unix time.
    pub(super) deadline: u64,
}

thread_local! {
    static LENT: RefCell<Option<Notes>> = const { RefCell::new(None) };
}

impl Notes {
    /// Makes these the notes that [`Notes::current`] sees during `work`.
    pub(super) fn lend<T>(&mut self, work: impl FnOnce() -> T) -> T {
        LENT.set(Some(std::mem::take(self)));
        let result = work();
        *self = LENT.take().unwrap_or_default();
        result
    }

    /// Gives `None` if no connection has lent any.
    pub(super) fn current<T>(consult: impl FnOnce(&mut Self) -> T) -> Option<T> {
        LENT.with_borrow_mut(|notes| notes.as_mut().map(consult))
    }
}
