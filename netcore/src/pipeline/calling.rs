//! Calls one handler, and deals with its error or its panic.

use std::mem;

use super::{Context, Dispatcher, Event, HEAD, Head, SlotId, Stored, TAIL};
use crate::contain;
use crate::error::{Error, Result};
use crate::future::Promise;
use crate::watchdog::Suspect;

impl Dispatcher<'_> {
    /// Runs one callback. A panic aborts the channel and comes back as the error.
    #[inline(always)]
    pub(super) fn call(
        &mut self,
        at: SlotId,
        callback: impl FnOnce(&mut dyn Stored, &mut Context<'_>) -> Result<()>,
    ) -> Result<()> {
        if self.shared().watch.is_some() {
            return self.call_watched(at, callback);
        }
        self.call_unwatched(at, callback)
    }

    #[inline(always)]
    fn call_unwatched(
        &mut self,
        at: SlotId,
        callback: impl FnOnce(&mut dyn Stored, &mut Context<'_>) -> Result<()>,
    ) -> Result<()> {
        let slot = &mut self.line_mut().chain[at];
        let mut handler = slot.handler.take().expect("a running handler is never called");
        let outcome = contain::catch(|| callback(&mut *handler, &mut self.context(at)));
        // The slot is empty, and saying so saves the code that would drop what it holds.
        mem::forget(self.line_mut().chain[at].handler.replace(handler));
        match outcome {
            Ok(Ok(())) => Ok(()),
            Ok(Err(error)) => Err(error),
            Err(panic) => {
                self.panicked(Some(at), panic.clone());
                Err(panic)
            }
        }
    }

    #[inline(never)]
    fn call_watched(
        &mut self,
        at: SlotId,
        callback: impl FnOnce(&mut dyn Stored, &mut Context<'_>) -> Result<()>,
    ) -> Result<()> {
        let outer = self.watch(at);
        let result = self.call_unwatched(at, callback);
        if let Some(watch) = &self.shared().watch {
            watch.replace(outer);
        }
        result
    }

    #[cold]
    fn watch(&self, at: SlotId) -> Option<Suspect> {
        let slot = &self.line().chain[at];
        let (name, type_name) = (slot.name.clone(), (slot.kind.type_name)());
        let suspect = Suspect::Handler { name, type_name, channel: self.head.channel().id() };
        self.shared().watch.as_ref()?.replace(Some(suspect))
    }

    #[cold]
    pub(crate) fn panicked(&mut self, at: Option<SlotId>, panic: Error) {
        let handler = at.map(|at| &*self.line().chain[at].name);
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
        if let Err(error) = self.call(at, callback) {
            self.callback_failed(at, error);
        }
    }

    #[cold]
    fn callback_failed(&mut self, at: SlotId, error: Error) {
        self.fire(at, Event::Failed(error));
    }

    pub(super) fn notify_error(&mut self, at: SlotId, error: Error) {
        self.shared_mut().events.handling_error = true;
        let result = self.call(at, |handler, ctx| handler.error(ctx, error));
        self.shared_mut().events.handling_error = false;
        if let Err(error) = result {
            self.fire(at, Event::Error(error));
        }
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
