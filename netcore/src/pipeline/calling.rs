//! Calls one handler, and deals with its error or its panic.

use std::any::Any;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::{Context, Dispatcher, Event, HEAD, Head, SlotId, Stored, TAIL};
use crate::contain;
use crate::error::{Error, Result};
use crate::future::Promise;
use crate::watchdog::Suspect;

enum Fault {
    Error(Error),
    Panic(Box<dyn Any + Send>),
}

#[cold]
fn boxed(fault: Fault) -> Box<Fault> {
    Box::new(fault)
}

impl Dispatcher<'_> {
    /// Runs one callback, and then `failed` if it has an error. A panic aborts the channel, and is
    /// that error.
    #[inline(always)]
    pub(super) fn call(
        &mut self,
        at: SlotId,
        callback: impl FnOnce(&mut dyn Stored, &mut Context<'_>) -> Result<()>,
        failed: impl FnOnce(&mut Self, Error),
    ) {
        let outcome = match self.shared().watch {
            None => self.call_unwatched(at, callback),
            Some(_) => self.call_watched(at, callback),
        };
        if let Some(fault) = outcome {
            let error = self.note_fault(at, *fault);
            failed(self, error);
        }
    }

    /// The fault is boxed so that success is one register.
    #[inline(always)]
    fn call_unwatched(
        &mut self,
        at: SlotId,
        callback: impl FnOnce(&mut dyn Stored, &mut Context<'_>) -> Result<()>,
    ) -> Option<Box<Fault>> {
        let slot = &mut self.line_mut().chain[at];
        let mut handler = slot.handler.take().expect("a running handler is never called");
        let mut ctx = self.context(at);
        let run =
            || callback(&mut *handler, &mut ctx).err().map(|error| boxed(Fault::Error(error)));
        let fault = catch_unwind(AssertUnwindSafe(run))
            .unwrap_or_else(|panic| Some(boxed(Fault::Panic(panic))));
        // The slot is empty, and saying so saves the code that would drop what it holds.
        mem::forget(self.line_mut().chain[at].handler.replace(handler));
        fault
    }

    #[cold]
    #[inline(never)]
    fn call_watched(
        &mut self,
        at: SlotId,
        callback: impl FnOnce(&mut dyn Stored, &mut Context<'_>) -> Result<()>,
    ) -> Option<Box<Fault>> {
        let outer = self.watch(at);
        let fault = self.call_unwatched(at, callback);
        if let Some(watch) = &self.shared().watch {
            watch.replace(outer);
        }
        fault
    }

    fn watch(&self, at: SlotId) -> Option<Suspect> {
        let slot = &self.line().chain[at];
        let (name, type_name) = (slot.lasting_name(), (slot.kind.type_name)());
        let suspect = Suspect::Handler { name, type_name, channel: self.head.channel().id() };
        self.shared().watch.as_ref()?.replace(Some(suspect))
    }

    #[cold]
    fn note_fault(&mut self, at: SlotId, fault: Fault) -> Error {
        match fault {
            Fault::Error(error) => error,
            Fault::Panic(payload) => {
                let panic = contain::describe(payload);
                self.panicked(Some(at), panic.clone());
                panic
            }
        }
    }

    #[cold]
    pub(crate) fn panicked(&mut self, at: Option<SlotId>, panic: Error) {
        let handler = at.map(|at| self.line().chain[at].name());
        let error = panic.to_string();
        tracing::error!(handler, ?error, "aborting {} after a panic", self.head.channel());
        self.echo_panic(at, &error);
        self.head.abort(Some(panic));
    }

    /// Runs an inbound callback, whose failure is for the handler's own `error`.
    #[inline(always)]
    pub(super) fn notify(
        &mut self,
        at: SlotId,
        callback: impl FnOnce(&mut dyn Stored, &mut Context<'_>) -> Result<()>,
    ) {
        self.call(at, callback, |this, error| this.callback_failed(at, error));
    }

    #[cold]
    fn callback_failed(&mut self, at: SlotId, error: Error) {
        self.fire(at, Event::Failed(error));
    }

    pub(super) fn notify_error(&mut self, at: SlotId, error: Error) {
        self.shared_mut().events.handling_error = true;
        let pass_on = |this: &mut Self, error| this.fire(at, Event::Error(error));
        self.call(at, |handler, ctx| handler.error(ctx, error), pass_on);
        self.shared_mut().events.handling_error = false;
    }

    /// Reports the failure of an outbound operation: to whoever watches it, or else as an error
    /// event for the handlers after `origin`.
    pub(crate) fn fail(&mut self, origin: SlotId, promise: Promise, error: Error) {
        if let Error::Unencoded { type_name } = error {
            self.report_unencoded(type_name);
        }
        if promise.is_watched() {
            return promise.fail(error);
        }
        self.head.failed_unwatched(&error);
        if self.shared().events.handling_error || origin == TAIL {
            self.fire(HEAD, Event::Unhandled(error));
        } else {
            self.fire(origin, Event::Error(error));
        }
    }
}
