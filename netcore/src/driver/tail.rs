//! What becomes of inbound events that no handler kept.

use std::mem;

use super::closing::CloseOrder;
use super::writing::Shutdown;
use super::{Driver, Incoming, Transport};
use crate::pipeline::{Event, TAIL};
use crate::{ChannelState, Error, Message};

impl Driver<'_> {
    #[inline]
    pub(crate) fn reach_tail(&mut self, event: Event) {
        match event {
            Event::Read(message) => self.unhandled_message(message),
            Event::User(event) => {
                if let Transport::Embedded(capture) = &self.core.transport {
                    capture.lock().events.push_back(event);
                }
            }
            Event::InputClosed
                if self.core.input.half_closure && self.core.output.shutdown == Shutdown::No => {}
            Event::InputClosed | Event::Drain => self.close(TAIL),
            Event::Error(error) => self.unhandled_error(error),
            _ => {}
        }
    }

    fn unhandled_message(&mut self, message: Message) {
        self.core.input.demanded = false;
        match (message.downcast::<Incoming>(), &self.core.transport) {
            (Ok(connection), _) => drop(connection.accept()),
            (Err(message), Transport::Embedded(capture)) => {
                capture.lock().inbound.push_back(message)
            }
            (Err(message), _) => tracing::warn!(
                handlers = ?self.handler_names(),
                "no handler of {} took an inbound message of type {}",
                self.core.channel,
                message.type_name(),
            ),
        }
    }

    #[cold]
    fn unhandled_error(&mut self, error: Error) {
        let closing = matches!(self.core.state(), ChannelState::Closing | ChannelState::Closed);
        if let Transport::Embedded(capture) = &self.core.transport {
            capture.lock().errors.push_back(error.clone());
        } else if !(closing && matches!(error, Error::Closed)) {
            // The text is quoted and escaped, since it may repeat what a peer sent.
            let (text, handlers) = (error.to_string(), self.handler_names());
            tracing::warn!(error = ?text, ?handlers, "no handler of {} took an error", self.core.channel);
        }
        let serves_many = match &self.core.transport {
            Transport::Listener(_) => true,
            Transport::Udp(socket) => !socket.is_connected(),
            _ => false,
        };
        if closing || serves_many {
            return;
        }
        if matches!(error, Error::QueueFull { .. })
            && self.core.close_order == CloseOrder::Unchecked
        {
            // Writes still in the loop's queue would follow a hole in the stream.
            self.core.close_order = CloseOrder::Due;
        }
        if !mem::replace(&mut self.core.faulted, true) {
            self.close(TAIL);
        } else if self.core.close_order == CloseOrder::Due {
            // A handler is delaying the close that the first error asked for.
            self.head_close();
        }
    }
}
