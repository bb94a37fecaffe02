//! The server's state machine: one exchange at a time, and no I/O.

mod responding;

use bytes::Bytes;
use http::{Method, Version};
use netcore::Message;

use super::options::Settings;
use crate::h1::body_decoder::{BodyDecoder, Decoded, Grammar};
use crate::h1::body_encoder::BodyEncoder;
use crate::h1::deadlines::Wait;
use crate::h1::facts::{Facts, Framing, Host};
use crate::h1::head_decoder::HeadDecoder;
use crate::h1::input::Input;
use crate::rules::incoming::Expectation;
use crate::{BodyEnd, HttpError, Request, RequestHead};

/// How many probes a response can absorb: see [`Connection::probe`].
pub(super) const PROBES: usize = 4;

enum Receiving {
    Head(HeadDecoder),
    /// The number is how much of it may be dropped, should the request be answered early.
    Body(BodyDecoder, u64),
    /// The request is answered. The number is how much more may be dropped.
    Discarding(BodyDecoder, u64),
    /// The request is whole, and the next one waits for its response.
    Done,
    /// The request is answered, and the rest of its body is not wanted. The connection closes.
    Abandoned,
    /// No more is decoded, and the connection closes.
    Never,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sending {
    Nothing,
    Owed,
    Body(BodyEncoder),
    /// Another protocol has the connection.
    Switched,
}

/// What the response needs to know of its request.
#[derive(Clone, Copy)]
struct Exchange {
    is_head: bool,
    is_connect: bool,
    is_http_10: bool,
    offers_upgrade: bool,
    awaits_continue: bool,
    persists: bool,
}

impl Exchange {
    const NONE: Self = Self {
        is_head: false,
        is_connect: false,
        is_http_10: false,
        offers_upgrade: false,
        awaits_continue: false,
        persists: false,
    };
}

/// What the codec is to do next. With a tag of one word, a message is copied in whole words.
#[repr(usize)]
pub(super) enum Step {
    /// A request with nothing more to come.
    DeliverWhole(Message),
    Deliver(Message),
    SendContinue,
    /// Something has changed, so the next step is due at once.
    Again,
    Wait(Wait),
    HandOver,
    Close,
}

pub(super) struct Connection {
    pub(super) input: Input,
    pub(super) input_ended: bool,
    pub(super) draining: bool,
    receiving: Receiving,
    sending: Sending,
    exchange: Exchange,
    /// How many probes were sent since the last write.
    pub(super) probes: u8,
}

impl Default for Connection {
    fn default() -> Self {
        Self::IDLE
    }
}

/// # Requests
impl Connection {
    #[allow(clippy::declare_interior_mutable_const, reason = "each use is a new connection")]
    pub(super) const IDLE: Self = Self {
        input: Input::EMPTY,
        input_ended: false,
        draining: false,
        receiving: Receiving::Head(HeadDecoder::NEW),
        sending: Sending::Nothing,
        exchange: Exchange::NONE,
        probes: 0,
    };

    /// `wanted` says whether the application takes a message now, and `writable` whether there is
    /// room for a response.
    #[inline]
    pub(super) fn step(
        &mut self,
        settings: &Settings,
        wanted: bool,
        writable: bool,
    ) -> Result<Step, Box<HttpError>> {
        let Receiving::Head(decoder) = &mut self.receiving else {
            return self.continue_request(settings, wanted);
        };
        if !self.input.is_empty() {
            if !wanted || !writable {
                return Ok(Step::Wait(Wait::Application));
            }
            let (mut head, mut facts) = (RequestHead::blank(), Facts::default());
            if decoder.request(&mut self.input, &settings.head, &mut head, &mut facts)? {
                return self.begin_request(settings, head, &facts);
            }
        }
        Ok(match self.input.is_empty() {
            _ if self.input_ended => Step::Close,
            true if self.draining => Step::Close,
            true => Step::Wait(Wait::Idle),
            false => Step::Wait(Wait::Head),
        })
    }

    /// The first [step](Self::step) of an idle connection that has read `text`, if that starts with
    /// a usual head. Only what follows the head is copied.
    #[cfg(target_arch = "x86_64")]
    #[inline]
    pub(super) fn step_in_place(
        &mut self,
        settings: &Settings,
        text: &[u8],
    ) -> Option<Result<Step, Box<HttpError>>> {
        let (mut head, mut facts) = (RequestHead::blank(), Facts::default());
        let len = crate::h1::usual_head::read(text, &settings.head, &mut head, &mut facts)?;
        if len < text.len() {
            self.input.push(Bytes::copy_from_slice(&text[len..]));
        }
        Some(self.begin_request(settings, head, &facts))
    }

    #[inline(always)]
    fn begin_request(
        &mut self,
        settings: &Settings,
        head: RequestHead,
        facts: &Facts,
    ) -> Result<Step, Box<HttpError>> {
        if !(facts.are_ordinary()
            && head.version() == Version::HTTP_11
            && head.method() == Method::GET)
        {
            return self.begin_any_request(settings, head, facts);
        }
        self.exchange = Exchange { persists: settings.keep_alive, ..Exchange::NONE };
        (self.receiving, self.sending) = (Receiving::Done, Sending::Owed);
        Ok(Step::DeliverWhole(Message::new(Request::from(head))))
    }

    #[inline(never)]
    fn begin_any_request(
        &mut self,
        settings: &Settings,
        mut head: RequestHead,
        facts: &Facts,
    ) -> Result<Step, Box<HttpError>> {
        let (method, version) = (head.method(), head.version());
        let is_http_10 = version == Version::HTTP_10;
        self.exchange = Exchange {
            is_head: matches!(*method, Method::HEAD),
            is_connect: matches!(*method, Method::CONNECT),
            is_http_10,
            offers_upgrade: facts.offers_upgrade(version),
            awaits_continue: false,
            persists: facts.persists(version) && settings.keep_alive,
        };
        let framing = facts.received_framing(version, head.headers_mut())?;
        let framing = framing.unwrap_or(Framing::Length(0));
        if facts.host == Host::Invalid || facts.host == Host::Absent && !is_http_10 {
            return Err(HttpError::BadHost.into());
        } else if facts.expectation == Expectation::Unknown && !is_http_10 {
            return Err(HttpError::UnsupportedExpectation.into());
        } else if self.exchange.is_connect && framing != Framing::Length(0) {
            return Err(HttpError::AmbiguousLength.into());
        }
        self.sending = Sending::Owed;
        let body = match framing {
            Framing::Length(0) => Bytes::new(),
            Framing::Length(len) if len <= self.input.len() as u64 => self.input.take(len as usize),
            _ => {
                self.exchange.awaits_continue =
                    facts.expectation == Expectation::Continue && !is_http_10;
                self.receiving = Receiving::Body(
                    BodyDecoder::new(framing, Grammar::Strict),
                    settings.max_discarded_bytes,
                );
                return Ok(Step::Deliver(Message::new(head)));
            }
        };
        self.receiving = Receiving::Done;
        Ok(Step::DeliverWhole(Message::new(Request::from_parts(head, body, BodyEnd::new()))))
    }

    #[inline(never)]
    fn continue_request(
        &mut self,
        settings: &Settings,
        wanted: bool,
    ) -> Result<Step, Box<HttpError>> {
        let probes = self.input_ended && self.may_probe();
        let (input, ended, limits) = (&mut self.input, self.input_ended, &settings.head);
        Ok(match &mut self.receiving {
            Receiving::Body(..) if !wanted => Step::Wait(Wait::Application),
            Receiving::Body(..)
                if self.exchange.awaits_continue && self.sending == Sending::Owed =>
            {
                Step::SendContinue
            }
            Receiving::Body(decoder, _) => match decoder.decode(input, ended, limits)? {
                Some(Decoded::Data(data)) => Step::Deliver(Message::new(data)),
                Some(Decoded::End(end)) => {
                    self.receiving = Receiving::Done;
                    Step::Deliver(Message::new(end))
                }
                None => Step::Wait(Wait::Body),
            },
            Receiving::Discarding(..) if self.draining => Step::Close,
            Receiving::Discarding(decoder, allowance) => loop {
                let before = input.len();
                let decoded = decoder.decode(input, ended, limits);
                match (decoded, allowance.checked_sub((before - input.len()) as u64)) {
                    (Ok(Some(Decoded::End(_))), _) => {
                        self.receiving = Receiving::Head(HeadDecoder::NEW);
                        break Step::Again;
                    }
                    (Ok(decoded), Some(left)) => {
                        *allowance = left;
                        if decoded.is_none() {
                            break Step::Wait(Wait::Body);
                        }
                    }
                    _ => break Step::Close,
                }
            },
            Receiving::Done if self.sending == Sending::Switched => Step::HandOver,
            Receiving::Done if probes => Step::Wait(Wait::Probe),
            Receiving::Done | Receiving::Head(_) => Step::Wait(Wait::Application),
            Receiving::Abandoned | Receiving::Never => Step::Close,
        })
    }

    /// Whether all that is left to do is to wait for the next request.
    #[inline]
    pub(super) fn is_idle(&self) -> bool {
        matches!(self.receiving, Receiving::Head(_))
            && self.input.is_empty()
            && !(self.input_ended || self.draining)
    }

    /// Whether there is nothing to deliver, or to ask of the client, but for what input brings.
    #[cold]
    pub(super) fn needs_input(&self) -> bool {
        let has_end = matches!(&self.receiving, Receiving::Body(decoder, _) if decoder.is_at_end());
        !(has_end || self.input_ended || self.exchange.awaits_continue)
    }

    /// Whether the application has a head, and waits for the rest of its body.
    pub(super) fn is_delivering_body(&self) -> bool {
        matches!(self.receiving, Receiving::Body(..))
    }

    /// Whether a request has been delivered, and its response has not ended.
    pub(super) fn is_responding(&self) -> bool {
        matches!(self.sending, Sending::Owed | Sending::Body(_))
    }

    pub(super) fn has_switched(&self) -> bool {
        self.sending == Sending::Switched
    }

    /// Whether the client may be sending what has not been read.
    pub(super) fn expects_input(&self) -> bool {
        use Receiving::{Abandoned, Body, Discarding};
        let in_body = matches!(self.receiving, Body(..) | Discarding(..) | Abandoned);
        !self.input_ended && (in_body || !self.input.is_empty())
    }

    /// Whether closing now would pass a part of a body off as the whole.
    pub(super) fn close_would_end_body(&self) -> bool {
        self.sending == Sending::Body(BodyEncoder::UntilClose)
    }

    /// Prepares to answer a fault of the client's. Returns false if it is too late for that.
    pub(super) fn begin_refusal(&mut self) -> bool {
        match (&self.receiving, self.sending) {
            (Receiving::Head(_), _) | (Receiving::Body(..), Sending::Owed) => {
                self.sending = Sending::Owed;
                self.exchange.persists = false;
                true
            }
            _ => false,
        }
    }

    pub(super) fn stop(&mut self) {
        self.receiving = Receiving::Never;
        self.sending = Sending::Nothing;
        self.input = Input::default();
    }
}
