//! Requests that the connection answers itself, as the HTTP/1 codec does.

use netcore_http::rules::Progress;
use netcore_http::{HttpError, Response};

use super::stream_table::Ending;
use super::{Connection, Event, Role};
use crate::{ErrorCode, StreamError, StreamId};

impl Connection {
    /// Writes the whole answer to `fault`. Its text is left out unless it can go at once.
    pub(super) fn send_refusal(&mut self, id: StreamId, fault: &HttpError, with_text: bool) {
        let response = Response::from(fault);
        let window =
            self.streams.get(id).map_or(self.theirs.initial_window.into(), |s| s.send_window);
        let length = response.body().len() as i64;
        if !with_text || length > window.min(self.send_window) {
            return self.encode_response_head(id, &response, Some(0), true);
        }
        self.encode_response_head(id, &response, Some(length as u64), false);
        self.send_window -= length;
        self.output.data(id.get(), response.body(), true);
    }

    /// The application never hears of the request. Like any answer, this one counts toward what a
    /// peer may leave unread.
    #[cold]
    pub(super) fn refuse_request(
        &mut self,
        id: StreamId,
        ends_stream: bool,
        fault: &HttpError,
        with_text: bool,
    ) {
        self.send_refusal(id, fault, with_text);
        if ends_stream {
            self.streams.remember(id, Ending::Complete);
        } else {
            self.linger(id);
        }
        let reason = "the request is over a limit, or expects what is not offered";
        let error = StreamError::ours(id, ErrorCode::NO_ERROR, reason);
        self.events.push_back(Event::Refused(Box::new(error)));
    }

    /// Ends an open stream. A request that is not answered yet gets the status of the error's
    /// fault, if it has one; any other stream is reset.
    #[cold]
    pub(super) fn give_up(&mut self, error: StreamError) {
        let Some(id) = error.stream else { return };
        let unanswered =
            self.streams.get(id).filter(|s| s.outbound.progress() == Progress::AwaitingHead);
        match (self.role, unanswered.map(|stream| stream.is_head), &error.fault) {
            (Role::Server, Some(answers_head), Some(fault)) => {
                self.send_refusal(id, fault, !answers_head);
                self.remove_stream(id, Ending::ResetByUs, Some(error));
                self.linger(id);
            }
            _ => self.abandon(error),
        }
    }
}
