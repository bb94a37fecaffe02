//! The client's state machine: it matches responses to requests, and does no I/O.

use std::collections::VecDeque;

use http::{Method, StatusCode, Version};
use netcore::Message;

use super::ClientOptions;
use crate::h1::body_decoder::{BodyDecoder, Decoded, Grammar};
use crate::h1::body_encoder::{BodyEncoder, Outline};
use crate::h1::deadlines::Wait;
use crate::h1::facts::{Facts, Framing, Host};
use crate::h1::head_decoder::HeadDecoder;
use crate::h1::head_encoder::Additions;
use crate::h1::input::Input;
use crate::rules::content::{ends_with_head, request_length};
use crate::rules::incoming::Expectation;
use crate::{
    BodyEnd, HttpError, InterimResponse, InvalidMessage, RequestHead, Response, ResponseHead,
};

/// What a response's framing depends on in its request.
#[derive(Clone, Copy)]
struct Asked {
    is_head: bool,
    is_connect: bool,
    offers_upgrade: bool,
    persists: bool,
}

enum Receiving {
    Head(HeadDecoder),
    Body(BodyDecoder),
}

/// What the codec is to do next.
pub(super) enum Step {
    Deliver(Message),
    /// Deliver the end of the last response that this connection carries, and close.
    DeliverLast(Message),
    /// Deliver the response that switches protocols, and leave.
    HandOver(Message),
    Wait(Wait),
    Close,
}

pub(super) struct Connection {
    pub(super) options: ClientOptions,
    pub(super) input: Input,
    pub(super) input_ended: bool,
    pub(super) draining: bool,
    /// The requests whose responses have not ended, oldest first.
    asked: VecDeque<Asked>,
    receiving: Receiving,
    sending: Option<BodyEncoder>,
    /// The request being sent has `Expect: 100-continue`, and no answer and no body so far.
    awaits_continue: bool,
}

/// # Responses
impl Connection {
    pub(super) fn new(options: ClientOptions) -> Self {
        Self {
            options,
            input: Input::default(),
            input_ended: false,
            draining: false,
            asked: VecDeque::new(),
            receiving: Receiving::Head(HeadDecoder::default()),
            sending: None,
            awaits_continue: false,
        }
    }

    /// `wanted` says whether the application takes a message now.
    pub(super) fn step(&mut self, wanted: bool) -> Result<Step, HttpError> {
        let (input, ended, limits) = (&mut self.input, self.input_ended, &self.options.head);
        let Some(&asked) = self.asked.front() else {
            // RFC 9112, section 9.2: what comes unasked, such as a 408, is no response.
            let unasked = !input.trim_ascii().is_empty();
            input.skip(input.len());
            let is_over = unasked || ended || self.draining && self.sending.is_none();
            return Ok(if is_over { Step::Close } else { Step::Wait(Wait::Application) });
        };
        match &mut self.receiving {
            _ if !wanted => Ok(Step::Wait(Wait::Application)),
            Receiving::Head(decoder) => match decoder.response(input, limits)? {
                Some(head) => self.begin_response(head, asked),
                None if ended => Err(self.interruption().unwrap_or(HttpError::NoResponse)),
                None if self.asked.len() == 1
                    && self.sending.is_some()
                    && !self.awaits_continue =>
                {
                    Ok(Step::Wait(Wait::Application))
                }
                None => Ok(Step::Wait(Wait::Head)),
            },
            Receiving::Body(decoder) => Ok(match decoder.decode(input, ended, limits)? {
                Some(Decoded::Data(data)) => Step::Deliver(Message::new(data)),
                Some(Decoded::End(end)) => {
                    self.asked[0].persists &= decoder.is_regular();
                    self.end_response(Message::new(end))
                }
                // A server may have nothing to say until it has more of the request.
                None if self.asked.len() == 1 && self.sending.is_some() => {
                    Step::Wait(Wait::Application)
                }
                None => Step::Wait(Wait::Body),
            }),
        }
    }

    /// Whether nothing can be delivered until more is read.
    pub(super) fn is_starved(&self) -> bool {
        let has_end = matches!(&self.receiving, Receiving::Body(decoder) if decoder.is_at_end());
        self.input.is_empty() && !self.input_ended && !has_end
    }

    /// RFC 9112, section 6.3.
    fn begin_response(&mut self, mut head: ResponseHead, asked: Asked) -> Result<Step, HttpError> {
        let (status, version) = (head.status(), head.version());
        self.awaits_continue &= status.is_informational() && status != StatusCode::CONTINUE;
        if status == StatusCode::SWITCHING_PROTOCOLS && !asked.offers_upgrade {
            return Err(HttpError::UnexpectedSwitch);
        } else if status == StatusCode::SWITCHING_PROTOCOLS
            || asked.is_connect && status.is_success()
        {
            self.asked.clear();
            return Ok(Step::HandOver(Message::new(Response::from(head))));
        } else if status.is_informational() {
            let interim = InterimResponse::new(head).map_err(|_| HttpError::BadStartLine)?;
            return Ok(Step::Deliver(Message::new(interim)));
        }
        let facts = Facts::of(head.headers());
        let (framing, is_regular) = match ends_with_head(status, asked.is_head) {
            true => (Framing::Length(0), true),
            false => match facts.received_framing(version, head.headers_mut()) {
                Ok(framing) => (framing.unwrap_or(Framing::UntilClose), true),
                Err(_) => (facts.irregular_framing(head.headers_mut())?, false),
            },
        };
        // A proxy on the way may have found another end in an irregular response.
        self.asked[0].persists &=
            is_regular && facts.persists(version) && framing != Framing::UntilClose;
        Ok(match framing {
            Framing::Length(len) if len <= self.input.len() as u64 => {
                let body = self.input.take(len as usize);
                self.end_response(Message::new(Response::from_parts(head, body, BodyEnd::new())))
            }
            _ => {
                self.receiving = Receiving::Body(BodyDecoder::new(framing, Grammar::Lenient));
                Step::Deliver(Message::new(head))
            }
        })
    }

    fn end_response(&mut self, last: Message) -> Step {
        self.receiving = Receiving::Head(HeadDecoder::default());
        let persists = self.asked.pop_front().is_some_and(|asked| asked.persists);
        // What is here before the next request was written cannot be its response.
        let is_spoiled = self.asked.is_empty()
            && (self.input_ended || self.draining || !self.input.trim_ascii().is_empty());
        if persists && !is_spoiled { Step::Deliver(last) } else { Step::DeliverLast(last) }
    }

    /// What is lost if the connection ends now.
    pub(super) fn interruption(&self) -> Option<HttpError> {
        match self.receiving {
            _ if self.asked.is_empty() => None,
            Receiving::Head(_) if self.input.is_empty() => Some(HttpError::NoResponse),
            _ => Some(HttpError::Incomplete),
        }
    }

    /// Returns whether any request is left unanswered.
    pub(super) fn stop(&mut self) -> bool {
        self.input = Input::default();
        self.sending = None;
        self.asked.drain(..).next().is_some()
    }
}

/// # Requests
impl Connection {
    /// Decides how a request is framed. Nothing changes if it cannot be sent.
    pub(super) fn request(
        &mut self,
        head: &RequestHead,
        outline: Outline,
    ) -> Result<(Additions, BodyEncoder), InvalidMessage> {
        let (facts, version, method) = (Facts::of(head.headers()), head.version(), head.method());
        let (is_http_10, limit) =
            (version == Version::HTTP_10, self.options.max_pipelined_requests);
        if self.sending.is_some() {
            return Err(InvalidMessage::UnfinishedBody);
        } else if self.asked.len() >= limit {
            return Err(InvalidMessage::TooManyRequests { limit });
        } else if facts.host == Host::Invalid || facts.host == Host::Absent && !is_http_10 {
            return Err(InvalidMessage::NoHost);
        }
        let declared = facts.declared_length()?;
        let stated = request_length(method, declared, outline.len())?;
        let framing = outline.framing(declared, !is_http_10);
        if framing == Framing::UntilClose {
            return Err(InvalidMessage::Framing);
        }
        let is_stated = stated.is_some() || framing == Framing::Chunked;
        self.asked.push_back(Asked {
            is_head: method == Method::HEAD,
            is_connect: method == Method::CONNECT,
            offers_upgrade: facts.offers_upgrade(version),
            persists: facts.persists(version),
        });
        let encoder = BodyEncoder::new(framing);
        if let Outline::Streamed = outline {
            self.sending = Some(encoder);
            self.awaits_continue = facts.expectation == Expectation::Continue;
        }
        let additions = Additions {
            framing: is_stated.then_some(framing),
            replaces_framing: facts.has_framing_headers(),
            ..Additions::default()
        };
        Ok((additions, encoder))
    }

    pub(super) fn piece(&mut self, len: u64) -> Result<BodyEncoder, InvalidMessage> {
        let encoder = self.sending.as_mut().ok_or(InvalidMessage::NoHead)?;
        encoder.admit(len)?;
        self.awaits_continue = false;
        Ok(*encoder)
    }

    pub(super) fn end_request(&mut self) -> Result<BodyEncoder, InvalidMessage> {
        let encoder = self.sending.take().ok_or(InvalidMessage::NoHead)?;
        encoder.finish().map(|()| encoder)
    }
}
