//! The one request and its response that a stream carries (RFC 9113, section 8.1; RFC 9114,
//! section 4.1).

use bytes::Bytes;
use http::Method;

use super::content::{Content, OmittedBody, request_length};
use super::framing::declared_length;
use super::incoming::Expectation;
use crate::error::InvalidMessage;
use crate::message::{Headers, RequestHead, ResponseHead};

/// How far one direction of a stream has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Progress {
    /// Nothing has passed, or only interim responses.
    #[default]
    AwaitingHead,
    /// With what is left of its declared length.
    Body(Option<u64>),
    /// The message is whole.
    Ended,
}

/// The user event of a client's stream whose server wants no more of the request, and may still
/// answer it. Writes fail from then on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RestUnwanted;

/// Whether silence in the middle of a request is a stall.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Patience {
    /// It is.
    #[default]
    Ordinary,
    /// The client waits for `100 Continue`.
    AwaitsContinue,
    /// A gRPC call, whose messages may be hours apart.
    Call,
    /// A `CONNECT`.
    Tunnel,
}

impl Patience {
    /// For a request whose body is still to come.
    pub fn of(head: &RequestHead, expectation: Expectation) -> Self {
        const CALLS: [&[u8]; 2] = [b"application/grpc", b"application/connect+"];
        let media_type = head.headers().get("content-type").unwrap_or_default();
        let starts = |name: &[u8]| {
            media_type.get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name))
        };
        match expectation {
            _ if CALLS.into_iter().any(starts) => Self::Call,
            _ if head.method() == Method::CONNECT => Self::Tunnel,
            Expectation::Continue => Self::AwaitsContinue,
            _ => Self::Ordinary,
        }
    }

    /// The client waits no longer.
    #[inline]
    pub fn go_on(&mut self) {
        if *self == Self::AwaitsContinue {
            *self = Self::Ordinary;
        }
    }
}

/// The body and the trailers of a message that is written whole.
pub type Whole<'a> = (&'a Bytes, Option<&'a Headers>);

/// How a head is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Opening {
    /// The `Content-Length` that it states.
    pub length: Option<u64>,
    /// Nothing follows it.
    pub ends: bool,
}

/// What becomes of a piece of a body.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Piece {
    /// It is sent.
    Sent,
    /// It is left out, since the response has no body.
    Omitted,
    /// So much was left out that it is time to end the response and stop its writer.
    Endless,
}

/// Holds what is written to a stream to the order of a message's parts, and to its length.
#[derive(Clone, Debug, Default)]
pub struct Outbound {
    progress: Progress,
    declared: u64,
    omitted: Option<OmittedBody>,
}

impl Outbound {
    /// How far the application has written, which may be ahead of what is sent.
    #[inline]
    pub fn progress(&self) -> Progress {
        self.progress
    }

    /// Whether the body that is written, and its trailers, are left out.
    #[inline]
    pub fn omits_body(&self) -> bool {
        self.omitted.is_some()
    }

    /// Whether a response, interim or final, may begin.
    ///
    /// # Errors
    /// If one has begun already.
    #[inline]
    pub fn check_unanswered(&self) -> Result<(), InvalidMessage> {
        match self.progress {
            Progress::AwaitingHead => Ok(()),
            Progress::Body(_) => Err(InvalidMessage::UnfinishedBody),
            Progress::Ended => Err(InvalidMessage::NoRequest),
        }
    }

    /// Takes the head of a final response.
    ///
    /// # Errors
    /// If it is out of turn, interim, or wrong about its length. Nothing has changed then.
    #[inline]
    pub fn begin_response(
        &mut self,
        head: &ResponseHead,
        whole: Option<Whole<'_>>,
        answers_head: bool,
    ) -> Result<Opening, InvalidMessage> {
        self.check_unanswered()?;
        let status = head.status();
        if status.is_informational() {
            return Err(InvalidMessage::Status(status));
        }
        let actual = whole.map(|(body, _)| body.len() as u64);
        let declared = declared_length(head.headers())?;
        let (omits, length) = match Content::of_response(status, answers_head, declared, actual)? {
            Content::Sent(length) => (false, length),
            Content::Omitted(stated) => (true, stated),
        };
        let ends =
            whole.is_some_and(|(body, trailers)| omits || body.is_empty() && trailers.is_none());
        self.omitted = omits.then(OmittedBody::new);
        self.begin_body(length.filter(|_| !omits), ends);
        Ok(Opening { length, ends })
    }

    /// Takes the head of a request.
    ///
    /// # Errors
    /// If it is out of turn, names no host, or is wrong about its length. Nothing has changed then.
    pub fn begin_request(
        &mut self,
        head: &RequestHead,
        whole: Option<Whole<'_>>,
    ) -> Result<Opening, InvalidMessage> {
        match self.progress {
            Progress::AwaitingHead if head.host().is_none() && head.method() != Method::CONNECT => {
                return Err(InvalidMessage::NoHost);
            }
            Progress::AwaitingHead => {}
            Progress::Body(_) => return Err(InvalidMessage::UnfinishedBody),
            Progress::Ended => {
                let advice = "a stream carries only one";
                return Err(InvalidMessage::Misplaced { found: "a request", advice });
            }
        }
        let actual = whole.map(|(body, _)| body.len() as u64);
        let length = request_length(head.method(), declared_length(head.headers())?, actual)?;
        let ends = whole.is_some_and(|(body, trailers)| body.is_empty() && trailers.is_none());
        self.begin_body(length.or(actual), ends);
        Ok(Opening { length, ends })
    }

    #[inline]
    fn begin_body(&mut self, length: Option<u64>, ends: bool) {
        self.declared = length.unwrap_or(0);
        self.progress = if ends { Progress::Ended } else { Progress::Body(length) };
    }

    /// Takes a piece of `len` bytes.
    ///
    /// # Errors
    /// [`InvalidMessage::NoHead`]; or [`InvalidMessage::LengthMismatch`], after which the stream
    /// must be reset.
    #[inline]
    pub fn piece(&mut self, len: u64) -> Result<Piece, InvalidMessage> {
        let Progress::Body(left) = &mut self.progress else { return Err(InvalidMessage::NoHead) };
        if let Some(omitted) = &mut self.omitted {
            omitted.count(len);
            return Ok(if omitted.is_endless() { Piece::Endless } else { Piece::Omitted });
        }
        if let Some(left) = left {
            let (declared, actual) = (self.declared, (self.declared - *left).saturating_add(len));
            *left =
                left.checked_sub(len).ok_or(InvalidMessage::LengthMismatch { declared, actual })?;
        }
        Ok(Piece::Sent)
    }

    /// Takes the end of the body.
    ///
    /// # Errors
    /// As for a [`piece`](Self::piece).
    #[inline]
    pub fn end(&mut self) -> Result<(), InvalidMessage> {
        match (self.progress, self.declared) {
            (Progress::Body(Some(left @ 1..)), declared) => {
                Err(InvalidMessage::LengthMismatch { declared, actual: declared - left })
            }
            (Progress::Body(_), _) => {
                self.finish();
                Ok(())
            }
            _ => Err(InvalidMessage::NoHead),
        }
    }

    /// The rest of the message has left in some other way, such as with its head.
    #[inline]
    pub fn finish(&mut self) {
        self.progress = Progress::Ended;
    }
}
