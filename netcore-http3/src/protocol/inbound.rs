//! The peer's side of a request stream, as HTTP messages (RFC 9114, section 4.1).

use std::mem::{replace, take};

use bytes::{Buf, Bytes};
use netcore::Message;
use netcore_http::rules::{Expectation, FieldSection, Malformed, Patience, ends_with_head};
use netcore_http::{
    BodyEnd, HttpError, InterimResponse, Method, Request, RequestHead, Response, Scheme,
    StatusCode, Version,
};

use super::connection::{Connection, Role};
use super::wire::{FrameReader, Payload, Treatment, kind, take_number};
use crate::error::{ConnectionError, ErrorCode, StreamError};
use crate::options::Limits;
use crate::qpack::Decoded;

const WRONG_LENGTH: Fault = Fault::malformed("the body disagrees with its Content-Length");

/// Why no more of a stream is read.
pub(crate) enum Fault {
    Connection(ConnectionError),
    Stream(StreamError),
    /// It is over a limit or expects what is not offered, which a server says in a response.
    Refusal(HttpError),
    /// The same, for a section that may have cost us far more than the peer.
    Oversized(HttpError),
}

impl Fault {
    const fn malformed(reason: &'static str) -> Self {
        Self::Stream(StreamError::ours(ErrorCode::MESSAGE_ERROR, reason))
    }

    fn oversized(limits: &Limits) -> Self {
        Self::Oversized(HttpError::HeadersTooLarge { limit: limits.max_field_section_size })
    }
}

impl From<ConnectionError> for Fault {
    fn from(error: ConnectionError) -> Self {
        Self::Connection(error)
    }
}

impl From<Malformed> for Fault {
    fn from(fault: Malformed) -> Self {
        Self::malformed(fault.reason())
    }
}

pub(crate) enum Arrival {
    /// A head, or a whole request or response.
    Head(Message),
    Interim(InterimResponse),
    Data(Bytes),
    End(BodyEnd),
    /// A field section waits for the peer's encoder.
    Blocked,
    /// More input is needed, if any is to come.
    Nothing,
}

enum Stage {
    Head,
    /// With what is left of its declared length.
    Body(Option<u64>),
    /// The trailers have come, and the end of the stream has not.
    Trailed(BodyEnd),
    Ended,
}

/// What the request's method means for the frames that may follow.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Manner {
    Usual,
    Head,
    Connect,
    /// A `CONNECT` that has succeeded.
    Tunnel,
}

pub(crate) struct Inbound {
    frames: FrameReader,
    input: Bytes,
    /// The stream ends with `input`.
    is_finished: bool,
    blocked: Option<Bytes>,
    stage: Stage,
    manner: Manner,
    /// Frames in a row that have carried nothing.
    empty_frames: usize,
    pub(crate) patience: Patience,
    /// The client waits for `100 Continue`, and has not been sent it.
    pub(crate) expects_continue: bool,
}

impl Inbound {
    #[inline]
    pub(crate) fn new() -> Self {
        Self {
            frames: FrameReader::default(),
            input: Bytes::new(),
            is_finished: false,
            blocked: None,
            stage: Stage::Head,
            manner: Manner::Usual,
            empty_frames: 0,
            patience: Patience::Ordinary,
            expects_continue: false,
        }
    }

    #[inline]
    pub(crate) fn push(&mut self, bytes: Bytes) {
        self.input = match self.input.is_empty() {
            true => bytes,
            false => [take(&mut self.input), bytes].concat().into(),
        };
    }

    /// The peer has ended its side in good order.
    #[inline]
    pub(crate) fn finish(&mut self) {
        self.is_finished = true;
    }

    #[inline]
    pub(crate) fn is_finished(&self) -> bool {
        self.is_finished
    }

    /// Whether [`next`](Self::next) has anything to work on.
    #[inline]
    pub(crate) fn has_input(&self) -> bool {
        !self.has_ended() && (self.is_finished || !self.input.is_empty() || self.is_blocked())
    }

    #[inline]
    pub(crate) fn has_head(&self) -> bool {
        !matches!(self.stage, Stage::Head)
    }

    #[inline]
    pub(crate) fn has_ended(&self) -> bool {
        matches!(self.stage, Stage::Ended)
    }

    pub(crate) fn is_blocked(&self) -> bool {
        self.blocked.is_some()
    }

    /// Whether the request's method is `HEAD`.
    #[inline]
    pub(crate) fn is_head(&self) -> bool {
        self.manner == Manner::Head
    }

    /// Takes note of the exchange's request, which we or the peer have sent.
    #[inline]
    pub(crate) fn note_request(&mut self, head: &RequestHead) {
        self.manner = match *head.method() {
            Method::HEAD => Manner::Head,
            Method::CONNECT => Manner::Connect,
            _ => Manner::Usual,
        };
    }

    /// Likewise of its final status.
    #[inline]
    pub(crate) fn note_status(&mut self, status: StatusCode) {
        if self.manner == Manner::Connect && status.is_success() {
            self.manner = Manner::Tunnel;
        }
    }

    /// Frees what will not be read.
    pub(crate) fn discard(&mut self) {
        (self.frames, self.input, self.blocked) = (FrameReader::default(), Bytes::new(), None);
    }

    #[inline]
    pub(crate) fn next(&mut self, shared: &mut Connection, id: u64) -> Result<Arrival, Fault> {
        if let Some(section) = self.blocked.take() {
            return self.on_section(shared, id, section);
        }
        let Self { frames, input, stage, manner, empty_frames, .. } = self;
        let payload = frames.next(input, |kind, length| {
            let treatment = stage.judge(shared, *manner, kind, length)?;
            let is_empty = length == 0 || matches!(treatment, Treatment::Skip);
            *empty_frames = if is_empty { *empty_frames + 1 } else { 0 };
            if *empty_frames > shared.limits.max_empty_frames {
                return Err(ConnectionError::flood(
                    "too many empty or unknown frames came in a row",
                )
                .into());
            }
            Ok::<_, Fault>(treatment)
        })?;
        match payload {
            Some(Payload::Piece(data)) => Ok(Arrival::Data(data)),
            Some(Payload::Whole(_, section)) => self.on_section(shared, id, section),
            None if self.is_finished => self.on_end(shared.role),
            None => Ok(Arrival::Nothing),
        }
    }

    fn on_end(&mut self, role: Role) -> Result<Arrival, Fault> {
        if !self.frames.is_between_frames() {
            let reason = "a stream ends inside a frame";
            return Err(ConnectionError::new(ErrorCode::FRAME_ERROR, reason).into());
        }
        match (&mut self.stage, role) {
            (Stage::Head, Role::Server) => Err(Fault::Stream(StreamError::ours(
                ErrorCode::REQUEST_INCOMPLETE,
                "the stream ended before its request",
            ))),
            (Stage::Head, Role::Client) => {
                Err(Fault::malformed("the stream ended before its response"))
            }
            (Stage::Body(Some(1..)), _) => Err(WRONG_LENGTH),
            (stage, _) => Ok(match replace(stage, Stage::Ended) {
                Stage::Trailed(end) => Arrival::End(end),
                Stage::Ended => Arrival::Nothing,
                _ => Arrival::End(BodyEnd::new()),
            }),
        }
    }

    #[inline]
    fn on_section(
        &mut self,
        shared: &mut Connection,
        id: u64,
        section: Bytes,
    ) -> Result<Arrival, Fault> {
        let role = shared.role;
        let decoded = shared.decode(id, &section, |fields, limits| match (&self.stage, role) {
            (Stage::Head, Role::Server) => self.on_request(fields, limits).map(Some),
            (Stage::Head, Role::Client) => self.on_response(fields).map(Some),
            _ => self.on_trailers(fields, limits).map(|()| None),
        })?;
        match decoded {
            Ok(taken) => taken?.map_or_else(|| self.after_trailers(shared, id), Ok),
            Err(Decoded::Blocked) => {
                self.blocked = Some(section);
                Ok(Arrival::Blocked)
            }
            Err(Decoded::NumberTooLarge) => Err(Fault::Stream(StreamError::ours(
                ErrorCode::QPACK_DECOMPRESSION_FAILED,
                "a number in a field section is too large",
            ))),
            Err(_) => Err(Fault::oversized(&shared.limits)),
        }
    }

    #[inline(never)]
    fn after_trailers(&mut self, shared: &mut Connection, id: u64) -> Result<Arrival, Fault> {
        self.next(shared, id)
    }

    #[inline]
    fn on_request(
        &mut self,
        fields: &mut FieldSection<'_>,
        limits: &Limits,
    ) -> Result<Arrival, Fault> {
        let (length, expectation) = (fields.content_length(), fields.expectation());
        let head = fields.take_request(Version::HTTP_3)?;
        let is_web = |scheme: &Scheme| *scheme == Scheme::HTTPS || *scheme == Scheme::HTTP;
        if !head.headers().contains("host") && head.scheme().is_some_and(is_web) {
            return Err(Fault::malformed("a request needs :authority or Host"));
        }
        self.note_request(&head);
        limits.shared.check_request(&head).map_err(Fault::Refusal)?;
        if expectation == Expectation::Unknown {
            return Err(Fault::Refusal(HttpError::UnsupportedExpectation));
        }
        Ok(Arrival::Head(match self.begin_body(length)? {
            Some(body) => Message::new(Request::from_parts(head, body, BodyEnd::new())),
            None => {
                self.patience = Patience::of(&head, expectation);
                self.expects_continue = expectation == Expectation::Continue;
                Message::new(head)
            }
        }))
    }

    fn on_response(&mut self, fields: &mut FieldSection<'_>) -> Result<Arrival, Fault> {
        let declared = fields.content_length();
        let head = fields.take_response(Version::HTTP_3)?;
        if head.status().is_informational() {
            let interim = InterimResponse::new(head).map(Arrival::Interim);
            return interim.or(Err(Fault::malformed("an interim response has a wrong status")));
        }
        self.note_status(head.status());
        let length = match self.manner {
            Manner::Tunnel => None,
            _ if ends_with_head(head.status(), self.is_head()) => Some(0),
            _ => declared,
        };
        Ok(Arrival::Head(match self.begin_body(length)? {
            Some(body) => Message::new(Response::from_parts(head, body, BodyEnd::new())),
            None => Message::new(head),
        }))
    }

    /// Takes the whole body, if that is all that is left of the stream and is in one frame or none.
    #[inline]
    fn begin_body(&mut self, length: Option<u64>) -> Result<Option<Bytes>, Fault> {
        self.stage = Stage::Body(length);
        let mut rest = &self.input[..];
        let is_whole = self.is_finished
            && (rest.is_empty()
                || take_number(&mut rest) == Some(kind::DATA)
                    && take_number(&mut rest) == Some(rest.len() as u64));
        if !is_whole {
            return Ok(None);
        } else if length.is_some_and(|length| length != rest.len() as u64) {
            self.stage = Stage::Head;
            return Err(WRONG_LENGTH);
        }
        self.input.advance(self.input.len() - rest.len());
        self.stage = Stage::Ended;
        Ok(Some(take(&mut self.input)))
    }

    fn on_trailers(&mut self, fields: &mut FieldSection<'_>, limits: &Limits) -> Result<(), Fault> {
        if let Stage::Body(Some(1..)) = self.stage {
            return Err(WRONG_LENGTH);
        }
        let trailers = fields.take_trailers()?;
        limits.shared.check_headers(&trailers).map_err(Fault::Refusal)?;
        self.stage = Stage::Trailed(BodyEnd::with_trailers(trailers));
        Ok(())
    }
}

impl Stage {
    /// What can be told from the header of a frame.
    #[inline]
    fn judge(
        &mut self,
        shared: &Connection,
        manner: Manner,
        kind: u64,
        length: u64,
    ) -> Result<Treatment, Fault> {
        let reason = match (kind, self) {
            (kind::DATA, Self::Body(None)) => return Ok(Treatment::Pass),
            (kind::DATA, Self::Body(Some(left))) => {
                *left = left.checked_sub(length).ok_or(WRONG_LENGTH)?;
                return Ok(Treatment::Pass);
            }
            (kind::DATA, Self::Head) => "DATA came before the head",
            (kind::HEADERS, _) if manner == Manner::Tunnel => "HEADERS came in a tunnel",
            (kind::HEADERS, Self::Head | Self::Body(_)) => {
                // An encoder has no cause to make a section longer than its fields count.
                let fits = length <= shared.limits.max_field_section_size as u64;
                return if fits {
                    Ok(Treatment::Gather)
                } else {
                    Err(Fault::oversized(&shared.limits))
                };
            }
            (kind::DATA | kind::HEADERS, _) => "a message goes on after its trailers",
            (kind::PUSH_PROMISE, _) if shared.role == Role::Client && manner != Manner::Tunnel => {
                return Err(
                    ConnectionError::new(ErrorCode::ID_ERROR, "pushes are not enabled").into()
                );
            }
            _ if kind::is_known(kind) => "a frame does not belong on a request stream",
            _ => return Ok(Treatment::Skip),
        };
        Err(ConnectionError::unexpected(reason).into())
    }
}
