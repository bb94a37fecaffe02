//! The application's HTTP messages, checked and turned into `HEADERS` and `DATA`.

use bytes::Bytes;
use netcore::{Error, Promise, Result};
use netcore_http::rules::{
    Expectation, Opening, Outbound, Patience, Piece, Progress, Whole, needs_tls, request_fields,
    response_fields,
};
use netcore_http::{
    BodyEnd, Headers, InvalidMessage, Method, Part, RequestHead, Response, ResponseHead, Scheme,
    StatusCode,
};

use super::scheduler::{Item, Queued};
use super::stream::Stream;
use super::{Connection, Event, Role};
use crate::error::misplaced;
use crate::{ErrorCode, StreamError, StreamId};

impl Connection {
    /// Sends one part of a stream's message. `weight` comes back in [`Event::Sent`] once the part
    /// has left the stream's queue. The promise is left in place if this fails.
    pub(crate) fn send(
        &mut self,
        id: StreamId,
        part: Part,
        promise: &mut Promise,
        weight: usize,
    ) -> Result<()> {
        match (self.role, part) {
            (Role::Server, Part::Response(whole)) => {
                return self.send_response(id, &whole, promise);
            }
            (Role::Server, Part::ResponseHead(head)) => {
                self.send_response_head(id, &head, None)?;
                self.note_answer(id);
            }
            (Role::Server, Part::Interim(interim)) => self.send_interim(id, &interim)?,
            (Role::Client, Part::RequestHead(head)) => {
                _ = self.send_request_head(id, &head, None)?
            }
            (Role::Client, Part::Request(whole)) => {
                let ended =
                    self.send_request_head(id, &whole, Some((whole.body(), whole.trailers())))?;
                return self.finish_whole(id, ended, whole.body(), whole.trailers(), promise);
            }
            (_, Part::Data(data)) => return self.send_piece(id, Item::Data(data), promise, weight),
            (_, Part::File(file)) => return self.send_piece(id, Item::File(file), promise, weight),
            (_, Part::End(end)) => return self.send_end(id, end, promise),
            (Role::Server, _) => return Err(misplaced("a request", "a server writes responses")),
            (Role::Client, _) => return Err(InvalidMessage::NoRequest.into()),
        }
        self.output.promise(std::mem::take(promise));
        self.report_sent(id, weight);
        Ok(())
    }

    pub(super) fn report_sent(&mut self, id: StreamId, weight: usize) {
        if let Some(stream) = self.streams.get(id).filter(|_| weight > 0) {
            self.events.push_back(Event::Sent { stream: id, tag: stream.tag, weight });
        }
    }

    fn unanswered(&mut self, id: StreamId) -> Result<&mut Stream> {
        let stream = self.streams.get(id).ok_or(Error::Closed)?;
        stream.outbound.check_unanswered()?;
        Ok(stream)
    }

    fn send_interim(&mut self, id: StreamId, head: &ResponseHead) -> Result<()> {
        let now = self.now;
        let stream = self.unanswered(id)?;
        if head.status() == StatusCode::CONTINUE {
            stream.patience.go_on();
            stream.active_at = now;
        }
        self.encode_response_head(id, head, None, false);
        Ok(())
    }

    /// The head of a message that is not finished is in the output.
    fn note_answer(&mut self, id: StreamId) {
        if let Some(stream) = self.streams.get(id) {
            stream.answered_in = self.output.drains;
        }
    }

    /// A whole response with a status of 1xx is an interim one, as in HTTP/1.
    #[cold]
    fn send_as_interim(
        &mut self,
        id: StreamId,
        whole: &Response,
        promise: &mut Promise,
    ) -> Result<()> {
        if whole.status() == StatusCode::SWITCHING_PROTOCOLS {
            return Err(InvalidMessage::Status(whole.status()).into());
        }
        self.send_interim(id, whole)?;
        self.output.promise(std::mem::take(promise));
        Ok(())
    }

    fn send_response(
        &mut self,
        id: StreamId,
        whole: &Response,
        promise: &mut Promise,
    ) -> Result<()> {
        if whole.status().is_informational() {
            return self.send_as_interim(id, whole, promise);
        }
        let ended = self.send_response_head(id, whole, Some((whole.body(), whole.trailers())))?;
        self.finish_whole(id, ended, whole.body(), whole.trailers(), promise)
    }

    /// Sends the response to a request that has ended, and closes the stream with no event, if all of
    /// that can be done at once. Returns false, and has done nothing, if [`send`](Self::send) is needed.
    #[inline]
    pub(crate) fn conclude(&mut self, id: StreamId, whole: &Response) -> bool {
        let (body, most) = (whole.body(), self.most_at_once());
        let Some(stream) = self.streams.get(id).filter(|stream| {
            stream.inbound == Progress::Ended
                && stream.growth.is_none()
                && body.len() as i64 <= most.min(stream.send_window)
                && whole.trailers().is_none()
        }) else {
            return false;
        };
        let opening = stream.outbound.begin_response(whole, Some((body, None)), stream.is_head);
        let Ok(Opening { length, ends }) = opening else { return false };
        let unconsumed = stream.unconsumed;
        self.encode_response_head(id, whole, length, ends);
        if !ends {
            self.send_window -= body.len() as i64;
            self.output.data(id.get(), body, true);
        }
        self.discard_complete(id);
        self.return_connection_credit(unconsumed);
        true
    }

    /// Returns whether the head has ended the stream.
    fn send_response_head(
        &mut self,
        id: StreamId,
        head: &ResponseHead,
        whole: Option<Whole<'_>>,
    ) -> Result<bool> {
        let stream = self.streams.get(id).ok_or(Error::Closed)?;
        let Opening { length, ends } =
            stream.outbound.begin_response(head, whole, stream.is_head)?;
        stream.succeeded = head.status().is_success();
        self.encode_response_head(id, head, length, ends);
        Ok(ends)
    }

    pub(super) fn encode_response_head(
        &mut self,
        id: StreamId,
        head: &ResponseHead,
        length: Option<u64>,
        ends_stream: bool,
    ) {
        let Self { encoder, now, output, .. } = self;
        output.headers(id.get(), ends_stream, |out| {
            response_fields(
                head,
                length,
                *now,
                #[inline(always)]
                |name, value| encoder.encode(name, value, out),
            )
        });
    }

    /// Opens the stream. Returns whether the head has ended it.
    fn send_request_head(
        &mut self,
        id: StreamId,
        head: &RequestHead,
        whole: Option<Whole<'_>>,
    ) -> Result<bool> {
        let next = self
            .next_stream()?
            .ok_or(StreamError::unsent("as many streams as the server allows are open"))?;
        if id < next || id.get().is_multiple_of(2) {
            return Err(misplaced(
                "a request",
                "a new stream's id is odd, and above all earlier ones",
            ));
        } else if !self.is_secure && needs_tls(head) {
            return Err(InvalidMessage::NoTls.into());
        }
        let mut outbound = Outbound::default();
        let Opening { length, ends: ended } = outbound.begin_request(head, whole)?;
        let expects = whole.is_none() && head.headers().has_token("expect", "100-continue");
        let expectation = if expects { Expectation::Continue } else { Expectation::None };
        self.add_stream(id, Progress::AwaitingHead, head.method() == Method::HEAD);
        if let Some(stream) = self.streams.get(id) {
            stream.outbound = outbound;
            stream.patience = Patience::of(head, expectation);
        }
        let scheme = if self.is_secure { Scheme::HTTPS } else { Scheme::HTTP };
        self.output.headers(id.get(), ended, |out| {
            request_fields(head, length, &scheme, |name, value| {
                self.encoder.encode(name, value, out)
            });
        });
        Ok(ended)
    }

    fn finish_whole(
        &mut self,
        id: StreamId,
        ended: bool,
        body: &Bytes,
        trailers: Option<&Headers>,
        promise: &mut Promise,
    ) -> Result<()> {
        if ended || trailers.is_none() && self.send_at_once(id, body) {
            self.output.promise(std::mem::take(promise));
            self.close_if_complete(id);
            return Ok(());
        }
        self.note_answer(id);
        self.send_piece(id, Item::Data(body.clone()), &mut Promise::unwatched(), 0)?;
        self.send_end(
            id,
            trailers.cloned().map_or_else(BodyEnd::new, BodyEnd::with_trailers),
            promise,
        )
    }

    /// A body that cannot have the length that it has declared costs its stream.
    fn reject(&mut self, id: StreamId, fault: InvalidMessage) -> Error {
        if fault != InvalidMessage::NoHead {
            self.reset(id, ErrorCode::INTERNAL_ERROR);
        }
        fault.into()
    }

    fn send_piece(
        &mut self,
        id: StreamId,
        mut item: Item,
        promise: &mut Promise,
        weight: usize,
    ) -> Result<()> {
        let stream = self.streams.get(id).ok_or(Error::Closed)?;
        match stream.outbound.piece(item.len()) {
            Ok(Piece::Sent) => {}
            Ok(Piece::Omitted) => item = Item::Data(Bytes::new()),
            Ok(Piece::Endless) => {
                std::mem::take(promise).fail(Error::Closed);
                return self.send_end(id, BodyEnd::new(), &mut Promise::unwatched());
            }
            Err(fault) => return Err(self.reject(id, fault)),
        }
        if self.role == Role::Client {
            stream.patience.go_on();
        }
        if stream.queued_bytes >= self.limits.max_queued_bytes {
            self.reset(id, ErrorCode::INTERNAL_ERROR);
            let reason = "more data waits for its window than max_queued_bytes";
            return Err(StreamError::ours(id, ErrorCode::INTERNAL_ERROR, reason).into());
        }
        self.enqueue(id, Queued { item, promise: std::mem::take(promise), weight });
        Ok(())
    }

    fn send_end(&mut self, id: StreamId, mut end: BodyEnd, promise: &mut Promise) -> Result<()> {
        let stream = self.streams.get(id).ok_or(Error::Closed)?;
        if stream.outbound.omits_body() {
            end = BodyEnd::new();
        }
        if let Err(fault) = stream.outbound.end() {
            return Err(self.reject(id, fault));
        }
        self.enqueue(
            id,
            Queued { item: Item::End(end), promise: std::mem::take(promise), weight: 0 },
        );
        Ok(())
    }
}
