//! The peer's `HEADERS` and `DATA`, as HTTP messages (RFC 9113, section 8.1).

use std::iter;
use std::mem::ManuallyDrop;

use bytes::Bytes;
use netcore::Message;
use netcore_http::rules::{
    Expectation, FieldSection, Malformed, Patience, Progress, ends_with_head,
};
use netcore_http::{
    BodyEnd, HttpError, InterimResponse, Method, Request, RequestHead, Response, Version,
};

use super::stream::Stream;
use super::stream_table::Ending;
use super::{Connection, Event, Expecting, Result, Role, control};
use crate::wire::{Header, flag};
use crate::{ConnectionError, ErrorCode, StreamError, StreamId};

const WRONG_LENGTH: &str = "the body disagrees with its Content-Length";
const TOO_LARGE: &str = "the header list is over the limit";

/// A header block whose `CONTINUATION` frames are arriving.
pub(super) struct HeaderBlock {
    pub(super) stream: StreamId,
    ends_stream: bool,
    bytes: Vec<u8>,
    continuations: usize,
}

impl Connection {
    #[inline]
    pub(super) fn on_headers(
        &mut self,
        stream: StreamId,
        header: Header,
        payload: &[u8],
    ) -> Result {
        let mut block = header.unpadded(payload)?;
        if header.has(flag::PRIORITY) {
            control::check_priority(stream, block.split_off(..5).unwrap_or_default())?;
        }
        let ends_stream = header.has(flag::END_STREAM);
        if header.has(flag::END_HEADERS) {
            return self.on_block(stream, ends_stream, block);
        }
        self.note_slow_head(stream);
        let block = HeaderBlock { stream, ends_stream, bytes: block.to_vec(), continuations: 0 };
        self.expecting = Expecting::Continuation(Box::new(block));
        Ok(())
    }

    pub(super) fn on_continuation(&mut self, header: Header, payload: &[u8]) -> Result {
        let Expecting::Continuation(mut block) =
            std::mem::replace(&mut self.expecting, Expecting::Frame)
        else {
            return Err(ConnectionError::protocol("CONTINUATION follows no header block"));
        };
        block.continuations += 1;
        if block.continuations > self.limits.max_continuation_frames {
            return Err(ConnectionError::flood("a header block has too many CONTINUATION frames"));
        }
        block.bytes.extend_from_slice(payload);
        if header.has(flag::END_HEADERS) {
            return self.on_block(block.stream, block.ends_stream, &block.bytes);
        }
        self.expecting = Expecting::Continuation(block);
        Ok(())
    }

    /// Every block is decoded, wanted or not, to keep the table in step with the peer's.
    fn on_block(&mut self, id: StreamId, ends_stream: bool, block: &[u8]) -> Result {
        let mut scratch = std::mem::take(&mut self.scratch);
        let mut fields = FieldSection::new(&mut scratch, self.max_header_list_size);
        let budget = self.max_header_list_size.saturating_add(2 << 20);
        self.decoder.decode_fields(block, budget, |field| fields.add_field(field))?;
        let result = match self.streams.is_idle(id) {
            true if self.role == Role::Client || id.get().is_multiple_of(2) => {
                Err(ConnectionError::protocol("only a client opens streams, and with odd ids"))
            }
            true => self.on_request(id, ends_stream, &mut fields),
            false => self.on_later_block(id, ends_stream, &mut fields),
        };
        self.scratch = scratch;
        result
    }

    #[inline]
    fn on_request(
        &mut self,
        id: StreamId,
        ends_stream: bool,
        fields: &mut FieldSection<'_>,
    ) -> Result {
        self.streams.highest = id.get();
        if self.is_beyond_go_away(id) {
            self.streams.remember(id, Ending::ResetByUs);
            return Ok(());
        } else if self.streams.len() >= self.ours.max_streams as usize {
            return self.stream_error(id, ErrorCode::REFUSED_STREAM, "too many streams are open");
        } else if fields.is_too_large() {
            let fault = HttpError::HeadersTooLarge { limit: self.max_header_list_size };
            self.refuse_request(id, ends_stream, &fault, false);
            // A small block can expand to such a list, so it may have cost us far more than the peer.
            return self.count_provoked_reset();
        }
        let (length, expectation) = (fields.content_length(), fields.expectation());
        let head = match fields.take_request(Version::HTTP_2) {
            Ok(_) if ends_stream && length.is_some_and(|length| length > 0) => {
                return self.stream_error(id, ErrorCode::PROTOCOL_ERROR, WRONG_LENGTH);
            }
            Ok(head) => head,
            Err(fault) => return self.stream_error(id, ErrorCode::PROTOCOL_ERROR, fault.reason()),
        };
        let answers_head = head.method() == Method::HEAD;
        if (self.limits.checks_sizes || expectation == Expectation::Unknown)
            && let Err(fault) = self.check_request(&head, expectation)
        {
            self.refuse_request(id, ends_stream, &fault, !answers_head);
            return Ok(());
        }
        let inbound = if ends_stream { Progress::Ended } else { Progress::Body(length) };
        self.add_stream(id, inbound, answers_head);
        let (message, expects_continue) = if ends_stream {
            (Message::new(Request::from(head)), false)
        } else {
            if let Some(stream) = self.streams.get(id) {
                stream.patience = Patience::of(&head, expectation);
            }
            (Message::new(head), expectation == Expectation::Continue)
        };
        // Unlike `push_back`, this builds it in its place, and a copy would stall the processor.
        let opened = ManuallyDrop::new(Event::Opened { stream: id, message, expects_continue });
        self.events.extend(iter::once(opened).map(ManuallyDrop::into_inner));
        Ok(())
    }

    #[inline(never)]
    fn check_request(
        &self,
        head: &RequestHead,
        expectation: Expectation,
    ) -> std::result::Result<(), HttpError> {
        self.limits.shared.check_request(head)?;
        if expectation == Expectation::Unknown {
            Err(HttpError::UnsupportedExpectation)
        } else {
            Ok(())
        }
    }

    /// A header block has begun, and its rest is not here.
    #[cold]
    pub(super) fn note_slow_head(&mut self, id: StreamId) {
        let opens =
            self.role == Role::Server && !id.get().is_multiple_of(2) && self.streams.is_idle(id);
        if opens && self.slow_head.is_none_or(|(known, _)| known != id) {
            self.slow_head = Some((id, self.now));
        }
    }

    /// The request of an upgrade from HTTP/1.1 is stream 1, and is complete (RFC 7540, section 3.2).
    pub(crate) fn adopt_upgrade(&mut self, request: &RequestHead) {
        let inbound =
            if self.role == Role::Server { Progress::Ended } else { Progress::AwaitingHead };
        self.add_stream(StreamId::FIRST, inbound, request.method() == Method::HEAD);
        if let (Role::Client, Some(stream)) = (self.role, self.streams.get(StreamId::FIRST)) {
            stream.outbound.finish();
        }
    }

    fn on_later_block(
        &mut self,
        id: StreamId,
        ends_stream: bool,
        fields: &mut FieldSection<'_>,
    ) -> Result {
        let Some(stream) = self.streams.get(id) else {
            if ends_stream {
                self.lingering.forget(id);
            }
            return match self.streams.ending(id) {
                Some(Ending::ResetByUs) => Ok(()),
                Some(Ending::ResetByPeer) => {
                    self.stream_error(id, ErrorCode::STREAM_CLOSED, "HEADERS came after a reset")
                }
                Some(Ending::Complete) => Err(ConnectionError::new(
                    ErrorCode::STREAM_CLOSED,
                    "HEADERS came on a closed stream",
                )),
                None => Err(ConnectionError::protocol(
                    "a new stream's id is lower than an earlier one's",
                )),
            };
        };
        let message = match stream.inbound {
            Progress::Ended => {
                return self.stream_error(
                    id,
                    ErrorCode::STREAM_CLOSED,
                    "HEADERS came after the end",
                );
            }
            _ if fields.is_too_large() => Err(TOO_LARGE),
            Progress::AwaitingHead => response_message(stream, ends_stream, fields),
            Progress::Body(_) if !ends_stream => Err("trailers do not end their stream"),
            Progress::Body(Some(1..)) => Err(WRONG_LENGTH),
            Progress::Body(_) => match fields.take_trailers() {
                Ok(trailers) => match self.limits.shared.check_headers(&trailers) {
                    Err(fault) if self.role == Role::Server => {
                        let error = StreamError::ours(id, ErrorCode::CANCEL, TOO_LARGE);
                        self.give_up(StreamError { fault: Some(fault), ..error });
                        self.lingering.forget(id);
                        return self.count_provoked_reset();
                    }
                    _ => Ok(Message::new(BodyEnd::with_trailers(trailers))),
                },
                Err(fault) => Err(fault.reason()),
            },
        };
        match message {
            Ok(message) => {
                let tag = stream.tag;
                stream.patience.go_on();
                if stream.queue.is_empty() {
                    stream.active_at = self.now;
                }
                if ends_stream {
                    stream.inbound = Progress::Ended;
                }
                self.events.push_back(Event::Received { stream: id, tag, message, credit: 0 });
                self.close_if_complete(id);
                Ok(())
            }
            Err(reason) => self.stream_error(id, ErrorCode::PROTOCOL_ERROR, reason),
        }
    }

    pub(super) fn on_data(&mut self, id: StreamId, header: Header, payload: &[u8]) -> Result {
        let (data, ends_stream) = (header.unpadded(payload)?, header.has(flag::END_STREAM));
        self.check_data(id, payload.len(), data.is_empty(), ends_stream)?;
        let Some(stream) = self.streams.get(id) else {
            self.return_connection_credit(payload.len());
            if ends_stream {
                self.lingering.forget(id);
            }
            return match self.streams.ending(id) {
                Some(Ending::ResetByUs) => Ok(()),
                _ => {
                    self.stream_error(id, ErrorCode::STREAM_CLOSED, "DATA came on a closed stream")
                }
            };
        };
        // Counted first, so that a reset returns it to the connection.
        stream.unconsumed += payload.len();
        stream.patience.go_on();
        let left = match stream.inbound {
            Progress::Ended => {
                return self.stream_error(id, ErrorCode::STREAM_CLOSED, "DATA came after the end");
            }
            Progress::AwaitingHead => {
                return self.stream_error(
                    id,
                    ErrorCode::PROTOCOL_ERROR,
                    "DATA came before the head",
                );
            }
            Progress::Body(left) => left.map(|left| left.checked_sub(data.len() as u64)),
        };
        // A client may break off a request that is refused, while the rest of the answer is queued.
        let is_answered =
            self.role == Role::Server && stream.outbound.progress() == Progress::Ended;
        let is_short = ends_stream && matches!(left, Some(Some(1..)));
        if !stream.credit.spend(payload.len()) {
            return self.stream_error(
                id,
                ErrorCode::FLOW_CONTROL_ERROR,
                "DATA is beyond the stream's window",
            );
        } else if left == Some(None) || is_short && !is_answered {
            return self.stream_error(id, ErrorCode::PROTOCOL_ERROR, WRONG_LENGTH);
        }
        stream.inbound = if ends_stream { Progress::Ended } else { Progress::Body(left.flatten()) };
        let tag = stream.tag;
        let mut deliver = |message, credit| {
            self.events.push_back(Event::Received { stream: id, tag, message, credit })
        };
        if !data.is_empty() {
            deliver(Message::new(Bytes::copy_from_slice(data)), data.len());
        }
        if ends_stream && !is_short {
            deliver(Message::new(BodyEnd::new()), 0);
        }
        if payload.len() > data.len() {
            self.consume(id, payload.len() - data.len());
        }
        self.close_if_complete(id);
        Ok(())
    }

    fn check_data(
        &mut self,
        id: StreamId,
        length: usize,
        is_empty: bool,
        ends_stream: bool,
    ) -> Result {
        self.guards.empty_frames =
            if is_empty && !ends_stream { self.guards.empty_frames + 1 } else { 0 };
        if self.streams.is_idle(id) {
            Err(ConnectionError::protocol("DATA came on a stream that was never opened"))
        } else if !self.credit.spend(length) {
            Err(ConnectionError::new(
                ErrorCode::FLOW_CONTROL_ERROR,
                "DATA is beyond the connection's window",
            ))
        } else if self.guards.empty_frames > self.limits.max_empty_frames {
            Err(ConnectionError::flood("too many empty DATA frames came in a row"))
        } else {
            Ok(())
        }
    }
}

fn response_message(
    stream: &mut Stream,
    ends_stream: bool,
    fields: &mut FieldSection<'_>,
) -> std::result::Result<Message, &'static str> {
    let declared = fields.content_length();
    let head = fields.take_response(Version::HTTP_2).map_err(Malformed::reason)?;
    if head.status().is_informational() {
        let interim = InterimResponse::new(head).ok().filter(|_| !ends_stream);
        return interim.map(Message::new).ok_or("an interim response ends its stream");
    }
    let length = if ends_with_head(head.status(), stream.is_head) { Some(0) } else { declared };
    stream.inbound = Progress::Body(length);
    match (ends_stream, length) {
        (false, _) => Ok(Message::new(head)),
        (true, Some(1..)) => Err(WRONG_LENGTH),
        (true, _) => Ok(Message::new(Response::from(head))),
    }
}
