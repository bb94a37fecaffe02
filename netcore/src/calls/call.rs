//! A message that expects an answer.

use std::any::Any;

use crate::channel::Channel;
use crate::error::{Error, Result};
use crate::event_loop::EventLoop;
use crate::future::{CallPromise, Pending};
use crate::message::Message;

/// Sends the message that `make` builds around a promise, and gives the answer with which a
/// handler of `channel` completes that promise.
///
/// The call fails if the write fails, if the promise is dropped, or if the channel closes while a
/// handler holds it. Wrap a large request in a [`Message`] [with its size](Message::with_size), so
/// that it counts toward the channel's limits while it waits for the loop.
pub fn call<T: Send + 'static, M: Any + Send>(
    channel: &Channel,
    make: impl FnOnce(CallPromise<T>) -> M,
) -> Pending<T> {
    let (call, answer) = Call::new(channel.event_loop(), make);
    call.send(channel);
    answer
}

/// What waits for a connection.
pub(super) trait Waiter: Send {
    fn is_given_up(&self) -> bool;

    fn serve(self: Box<Self>, channel: Result<&Channel>);
}

/// A call that has not been sent yet.
pub(super) struct Call<T> {
    message: Message,
    /// Outlives a message that is dropped, so that the caller hears the write's own error.
    promise: CallPromise<T>,
}

impl<T: Send + 'static> Call<T> {
    pub(super) fn new<M: Any + Send>(
        event_loop: &EventLoop,
        make: impl FnOnce(CallPromise<T>) -> M,
    ) -> (Self, Pending<T>) {
        let (promise, answer) = CallPromise::new(event_loop);
        (Self { message: Message::new(make(promise.share())), promise }, answer)
    }

    fn send(self, channel: &Channel) {
        let Self { message, promise } = self;
        promise.travel_on(channel);
        channel.send(message).on_complete(|_, written| match written {
            // A handler may keep the call for later, and let the promise of the write go.
            Ok(()) | Err(Error::Abandoned) => {}
            Err(error) => promise.fail(error),
        });
    }
}

impl<T: Send + 'static> Waiter for Call<T> {
    fn is_given_up(&self) -> bool {
        self.promise.is_given_up()
    }

    fn serve(self: Box<Self>, channel: Result<&Channel>) {
        match channel {
            Ok(channel) => self.send(channel),
            Err(error) => self.promise.fail(error),
        }
    }
}

impl Waiter for CallPromise<Channel> {
    fn is_given_up(&self) -> bool {
        self.is_given_up()
    }

    fn serve(self: Box<Self>, channel: Result<&Channel>) {
        self.complete(channel.cloned());
    }
}
