//! The application's HTTP messages, checked and turned into `HEADERS` and `DATA`.

use bytes::Bytes;
use netcore::{Error, Promise, Result};
use netcore_http::rules::{
    Content, Expectation, declared_length, header_fields, needs_tls, request_fields, request_length,
};
use netcore_http::{
    BodyEnd, Headers, InvalidMessage, Method, Part, RequestHead, Response, ResponseHead, Scheme,
    StatusCode, http_date,
};

use super::scheduler::{Item, Queued};
use super::stream::{Patience, Progress, Stream};
use super::{Connection, Event, Role};
use crate::error::misplaced;
use crate::hpack::Encoder;
use crate::{ErrorCode, StreamError, StreamId};

#[inline]
fn encode_length(encoder: &mut Encoder, length: Option<u64>, out: &mut bytes::BytesMut) {
    if let Some(length) = length {
        encoder.encode(b"content-length", itoa::Buffer::new().format(length).as_bytes(), out);
    }
}

impl Stream {
    fn begin_body(&mut self, length: Option<u64>, ended: bool) {
        self.declared = length.unwrap_or(0);
        self.outbound = if ended { Progress::Ended } else { Progress::Body(length) };
    }
}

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

    #[inline]
    fn unanswered(&mut self, id: StreamId) -> Result<&mut Stream> {
        let stream = self.streams.get(id).ok_or(Error::Closed)?;
        match stream.outbound {
            Progress::AwaitingHead => Ok(stream),
            Progress::Body(_) => Err(InvalidMessage::UnfinishedBody.into()),
            Progress::Ended => Err(InvalidMessage::NoRequest.into()),
        }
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

    #[inline]
    pub(crate) fn send_response(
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

    /// Returns whether the head has ended the stream.
    #[inline]
    fn send_response_head(
        &mut self,
        id: StreamId,
        head: &ResponseHead,
        whole: Option<(&Bytes, Option<&Headers>)>,
    ) -> Result<bool> {
        let (stream, status) = (self.unanswered(id)?, head.status());
        if whole.is_none() && status.is_informational() {
            return Err(InvalidMessage::Status(status).into());
        }
        let actual = whole.map(|(body, _)| body.len() as u64);
        let declared = declared_length(head.headers())?;
        let (bodiless, length) =
            match Content::of_response(status, stream.bodiless, declared, actual)? {
                Content::Sent(length) => (false, length),
                Content::Omitted(stated) => (true, stated),
            };
        let ended =
            whole.is_some_and(|(body, trailers)| bodiless || body.is_empty() && trailers.is_none());
        (stream.bodiless, stream.succeeded) = (bodiless, status.is_success());
        stream.begin_body(length.filter(|_| !bodiless), ended);
        self.encode_response_head(id, head, length, ended);
        Ok(ended)
    }

    #[inline]
    pub(super) fn encode_response_head(
        &mut self,
        id: StreamId,
        head: &ResponseHead,
        length: Option<u64>,
        ends_stream: bool,
    ) {
        let Self { encoder, now, output, .. } = self;
        output.headers(id.get(), ends_stream, |out| {
            let mut dated = head.status().is_informational();
            encoder.encode(b":status", head.status().as_str().as_bytes(), out);
            header_fields(head.headers(), |header| {
                dated |= header.is("date");
                encoder.encode(header.name_bytes(), header.value(), out);
            });
            encode_length(encoder, length, out);
            if !dated {
                encoder.encode(b"date", &http_date(*now), out);
            }
        });
    }

    /// Opens the stream. Returns whether the head has ended it.
    fn send_request_head(
        &mut self,
        id: StreamId,
        head: &RequestHead,
        whole: Option<(&Bytes, Option<&Headers>)>,
    ) -> Result<bool> {
        let next = self
            .next_stream()?
            .ok_or(StreamError::unsent("as many streams as the server allows are open"))?;
        if id < next || id.get().is_multiple_of(2) {
            return Err(misplaced(
                "a request",
                "a new stream's id is odd, and above all earlier ones",
            ));
        } else if head.host().is_none() && head.method() != Method::CONNECT {
            return Err(InvalidMessage::NoHost.into());
        } else if !self.is_secure && needs_tls(head) {
            return Err(InvalidMessage::NoTls.into());
        }
        let actual = whole.map(|(body, _)| body.len() as u64);
        let stated = request_length(head.method(), declared_length(head.headers())?, actual)?;
        let ended = whole.is_some_and(|(body, trailers)| body.is_empty() && trailers.is_none());
        let expects = whole.is_none() && head.headers().has_token("expect", "100-continue");
        let expectation = if expects { Expectation::Continue } else { Expectation::None };
        self.add_stream(id, Progress::AwaitingHead, head.method() == Method::HEAD);
        if let Some(stream) = self.streams.get(id) {
            stream.begin_body(stated.or(actual), ended);
            stream.patience = Patience::of(head, expectation);
        }
        let scheme = if self.is_secure { Scheme::HTTPS } else { Scheme::HTTP };
        self.output.headers(id.get(), ended, |out| {
            request_fields(head, &scheme, |name, value| self.encoder.encode(name, value, out));
            encode_length(&mut self.encoder, stated, out);
        });
        Ok(ended)
    }

    #[inline]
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

    fn in_body(&mut self, id: StreamId) -> Result<(&mut Stream, Option<u64>)> {
        let stream = self.streams.get(id).ok_or(Error::Closed)?;
        match stream.outbound {
            Progress::Body(left) => Ok((stream, left)),
            _ => Err(InvalidMessage::NoHead.into()),
        }
    }

    fn send_piece(
        &mut self,
        id: StreamId,
        mut item: Item,
        promise: &mut Promise,
        weight: usize,
    ) -> Result<()> {
        let (role, limit) = (self.role, self.limits.max_queued_bytes);
        let (stream, left) = self.in_body(id)?;
        let declared = stream.declared;
        if role == Role::Client {
            stream.patience.go_on();
        } else if stream.bodiless {
            stream.omitted.count(item.len());
            if stream.omitted.is_endless() {
                std::mem::take(promise).fail(Error::Closed);
                return self.send_end(id, BodyEnd::new(), &mut Promise::unwatched());
            }
            item = Item::Data(Bytes::new());
        }
        let error: Error = match left {
            Some(left) if item.len() > left => {
                InvalidMessage::LengthMismatch { declared, actual: declared - left + item.len() }
                    .into()
            }
            _ if stream.queued_bytes >= limit => StreamError::ours(
                id,
                ErrorCode::INTERNAL_ERROR,
                "more data waits for its window than max_queued_bytes",
            )
            .into(),
            _ => {
                stream.outbound = Progress::Body(left.map(|left| left - item.len()));
                self.enqueue(id, Queued { item, promise: std::mem::take(promise), weight });
                return Ok(());
            }
        };
        self.reset(id, ErrorCode::INTERNAL_ERROR);
        Err(error)
    }

    fn send_end(&mut self, id: StreamId, mut end: BodyEnd, promise: &mut Promise) -> Result<()> {
        let role = self.role;
        let (stream, left) = self.in_body(id)?;
        if role == Role::Server && stream.bodiless {
            end = BodyEnd::new();
        }
        if let Some(left @ 1..) = left {
            let declared = stream.declared;
            self.reset(id, ErrorCode::INTERNAL_ERROR);
            return Err(InvalidMessage::LengthMismatch { declared, actual: declared - left }.into());
        }
        stream.outbound = Progress::Ended;
        self.enqueue(
            id,
            Queued { item: Item::End(end), promise: std::mem::take(promise), weight: 0 },
        );
        Ok(())
    }
}
