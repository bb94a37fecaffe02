//! What becomes of inbound events that no handler kept.

use std::mem;

use super::OnLoop;
use super::closing::CloseOrder;
use crate::channel::Incoming;
use crate::channel::ending::Cause;
use crate::error::Error;
use crate::lifecycle::ChannelState;
use crate::message::Message;
use crate::mistake::{self, MendForUnhandled, Mistake};
use crate::pipeline::{Event, TAIL};
use crate::transport::Unclaimed;

impl OnLoop<'_> {
    #[inline]
    pub(super) fn take_unclaimed(&mut self, event: Event) {
        match event {
            Event::Read(message) => self.unhandled_message(message),
            Event::User(event) => drop(self.core.transport.keep(Unclaimed::Event(event))),
            Event::InputClosed => self.unhandled_end_of_input(),
            Event::Drain => {
                self.core.transport.note_drain();
                self.pipeline().close(TAIL);
            }
            Event::Error(error) => self.unhandled_error(error),
            _ => {}
        }
    }

    fn unhandled_end_of_input(&mut self) {
        // Under TLS the input ends before the transport's does.
        self.core.channel.0.cause.note(Cause::PEER_CLOSED);
        if !(self.pipeline().allows_half_closure() && self.core.lifecycle.admit_write().is_ok()) {
            self.pipeline().close(TAIL);
        }
    }

    fn unhandled_message(&mut self, message: Message) {
        let message = match message.downcast::<Incoming>() {
            Ok(connection) => return drop(connection.accept()),
            Err(other) => other,
        };
        let type_name = message.type_name();
        if self.core.transport.keep(Unclaimed::Message(message)).is_some() {
            self.report_message(type_name);
        }
    }

    #[cold]
    fn report_message(&mut self, type_name: &'static str) {
        let (channel, pipeline) = (self.core.channel.clone(), self.pipeline());
        let names = pipeline.handler_names();
        Mistake::report("unhandled message", (&names, type_name), || {
            let usual = "add a handler that takes that type, or a decoder before those you have";
            Mistake::new(
                format!("no handler of {channel} took an inbound message of type {type_name}"),
                channel.attribute().map_or(usual.into(), |MendForUnhandled(mend)| mend),
            )
            .among(names.iter().copied())
        });
    }

    fn report_error(&mut self, error: &Error) {
        let (channel, pipeline) = (self.core.channel.clone(), self.pipeline());
        let names = pipeline.handler_names();
        if let Some(mend) = mistake::of_error(error) {
            Mistake::report("unhandled error", (&names, mend), || {
                Mistake::new(format!("no handler of {channel} took an error: {error}"), mend)
                    .among(names.iter().copied())
            });
        } else if !matches!(error, Error::Unencoded { .. }) {
            // The text is quoted and escaped, since it may repeat what a peer sent.
            let text = error.to_string();
            tracing::warn!(error = ?text, handlers = ?names, "no handler of {channel} took an error");
        }
    }

    #[cold]
    fn unhandled_error(&mut self, error: Error) {
        let closing =
            matches!(self.core.lifecycle.state(), ChannelState::Closing | ChannelState::Closed);
        let is_news = !(closing && matches!(error, Error::Closed));
        if self.core.transport.keep(Unclaimed::Error(error.clone())).is_some() && is_news {
            self.report_error(&error);
        }
        if self.core.transport.serves_many() {
            return;
        } else if is_news {
            self.core.channel.0.note_failure(&error);
        }
        if closing {
            return;
        }
        if matches!(error, Error::QueueFull { .. })
            && self.core.close_order == CloseOrder::Unchecked
        {
            // Writes still in the loop's queue would follow a hole in the stream.
            self.core.close_order = CloseOrder::Due;
        }
        if !mem::replace(&mut self.core.rare().faulted, true) {
            self.pipeline().close(TAIL);
        } else if self.core.close_order == CloseOrder::Due {
            // A handler is delaying the close that the first error asked for.
            self.close_transport();
        }
    }
}
