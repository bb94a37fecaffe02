//! Keeps a panic in users' code from unwinding an event loop.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::mistake::Mistake;
use crate::{Error, Result};

/// Runs `code`, turning a panic into [`Error::Panicked`].
#[inline]
pub(crate) fn catch<T>(code: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(code)).map_err(describe)
}

/// Runs `code`, whose failure nobody waits for, and names a panic as that of `what`.
#[inline]
pub(crate) fn run(what: &'static str, code: impl FnOnce()) {
    if let Err(error) = catch(code) {
        report(what, &error);
    }
}

#[cold]
fn report(what: &'static str, panic: &Error) {
    tracing::error!(error = ?panic.to_string(), "{what} panicked");
    Mistake::echo("contained panic", what, || {
        Mistake::new(format!("{what} {panic}"), "deal with what can go wrong inside it")
    });
}

#[cold]
pub(crate) fn describe(payload: Box<dyn Any + Send>) -> Error {
    if let Some(text) = payload.downcast_ref::<&str>() {
        return Error::Panicked((*text).into());
    }
    match payload.downcast::<String>() {
        Ok(text) => Error::Panicked((*text).into()),
        Err(unknown) => {
            // A payload of an unknown type may panic again when it is dropped.
            std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(unknown))));
            Error::Panicked("(no message)".into())
        }
    }
}
