//! The half of the state machine that sends responses.

use std::mem;

use http::StatusCode;

use super::{Connection, Exchange, PROBES, Receiving, Sending};
use crate::h1::body_encoder::{BodyEncoder, Outline};
use crate::h1::facts::{Facts, Framing};
use crate::h1::head_decoder::HeadDecoder;
use crate::h1::head_encoder::{Additions, Persistence, STATUS_PREFIX};
use crate::rules::content::Content;
use crate::{InvalidMessage, Response, ResponseHead};

impl Connection {
    #[inline]
    fn expect_head(&self) -> Result<(), InvalidMessage> {
        match self.sending {
            Sending::Owed => Ok(()),
            Sending::Body(_) => Err(InvalidMessage::UnfinishedBody),
            Sending::Nothing | Sending::Switched => Err(InvalidMessage::NoRequest),
        }
    }

    /// Returns `None` if the response is to be left out: HTTP/1.0 knows none (RFC 9110, section
    /// 15.2).
    pub(in crate::h1::server) fn interim(
        &mut self,
        status: StatusCode,
    ) -> Result<Option<Additions>, InvalidMessage> {
        self.expect_head()?;
        if self.exchange.is_http_10 {
            return Ok(None);
        }
        self.exchange.awaits_continue &= status != StatusCode::CONTINUE;
        let sent_ahead = mem::take(&mut self.probes);
        Ok(Some(Additions { replaces_framing: true, sent_ahead, ..Additions::default() }))
    }

    /// Whether `100 Continue` must go before this response, which does not end the request.
    #[inline]
    pub(in crate::h1::server) fn owes_continue_before(
        &self,
        status: StatusCode,
        outline: Outline,
    ) -> bool {
        self.exchange.awaits_continue
            && self.sending == Sending::Owed
            && (status == StatusCode::SWITCHING_PROTOCOLS
                || status.is_success() && matches!(outline, Outline::Streamed))
    }

    /// Ends the exchange if `response` is of the usual kind, for which [`respond`](Self::respond)
    /// would only add the date and the length of the body.
    #[inline(always)]
    pub(in crate::h1::server) fn respond_plainly(&mut self, response: &Response) -> bool {
        let Exchange { is_head, is_connect, is_http_10, persists, .. } = self.exchange;
        let is_plain = matches!((&self.receiving, self.sending), (Receiving::Done, Sending::Owed))
            && persists & !(is_head | is_connect | is_http_10 | self.draining | self.input_ended)
            && !matches!(response.status().as_u16(), ..200 | 204 | 205 | 304)
            && response.trailers().is_none()
            && !Facts::may_be_in(response.headers());
        if is_plain {
            self.sending = Sending::Nothing;
            self.receiving = Receiving::Head(HeadDecoder::NEW);
        }
        is_plain
    }

    /// Decides how a final response is framed. Nothing changes if it cannot be sent.
    #[inline]
    pub(in crate::h1::server) fn respond(
        &mut self,
        head: &ResponseHead,
        outline: Outline,
    ) -> Result<(Additions, BodyEncoder), InvalidMessage> {
        self.expect_head()?;
        let (facts, status, exchange) = (Facts::of(head.headers()), head.status(), self.exchange);
        let declared = facts.declared_length()?;
        let mut additions = Additions {
            replaces_framing: facts.has_framing_headers(),
            date: !facts.has_date,
            sent_ahead: self.probes,
            ..Additions::default()
        };
        if status.is_informational() || exchange.is_connect && status.is_success() {
            let upgrades = status == StatusCode::SWITCHING_PROTOCOLS && exchange.offers_upgrade;
            if status.is_informational() && !upgrades {
                return Err(InvalidMessage::Status(status));
            }
            self.sending = match outline {
                Outline::Whole { .. } => Sending::Switched,
                // A tunnel is streamed like a body in HTTP/2, and may be written so here.
                Outline::Streamed if exchange.is_connect => Sending::Switched,
                Outline::Streamed => return Err(InvalidMessage::Status(status)),
            };
            return Ok((additions, BodyEncoder::OMITTED));
        }
        let (framing, encoder) = self.choose_framing(status, declared, outline)?;
        additions.framing = framing;
        let closes = facts.says_close
            || self.draining
            || encoder == BodyEncoder::UntilClose
            // What follows a refused CONNECT may be meant for the tunnel.
            || exchange.is_connect
            || self.abandons_body(outline);
        let persists = exchange.persists && !closes;
        if !persists && !facts.says_close {
            additions.connection = Some(Persistence::Close);
            additions.replaces_connection = facts.says_keep_alive;
        } else if persists && exchange.is_http_10 && !facts.says_keep_alive {
            additions.connection = Some(Persistence::KeepAlive);
        }
        self.exchange.persists = persists;
        self.probes = 0;
        self.sending = Sending::Body(encoder);
        if let Outline::Whole { .. } = outline {
            self.end_exchange();
        }
        Ok((additions, encoder))
    }

    /// RFC 9112, section 6.3.
    #[inline]
    fn choose_framing(
        &self,
        status: StatusCode,
        declared: Option<u64>,
        outline: Outline,
    ) -> Result<(Option<Framing>, BodyEncoder), InvalidMessage> {
        Ok(match Content::of_response(status, self.exchange.is_head, declared, outline.len())? {
            Content::Omitted(stated) => (stated.map(Framing::Length), BodyEncoder::OMITTED),
            Content::Sent(_) => {
                let framing = outline.framing(declared, !self.exchange.is_http_10);
                (Some(framing), BodyEncoder::new(framing))
            }
        })
    }

    /// Whether the rest of the request's body is too long to drop, or may never be sent.
    #[inline]
    fn abandons_body(&self, outline: Outline) -> bool {
        let Receiving::Body(decoder, allowance) = &self.receiving else { return false };
        self.exchange.awaits_continue
            || matches!(outline, Outline::Whole { .. }) && decoder.known_rest() > *allowance
    }

    /// Counts a piece of the response's body. Returns `None` if the response is over instead.
    pub(in crate::h1::server) fn piece(
        &mut self,
        len: u64,
    ) -> Result<Option<BodyEncoder>, InvalidMessage> {
        let Sending::Body(encoder) = &mut self.sending else { return Err(InvalidMessage::NoHead) };
        encoder.admit(len)?;
        if len > 0 {
            self.probes = 0;
        }
        let endless = matches!(*encoder, BodyEncoder::Omitted(body) if body.is_endless());
        Ok((!endless).then_some(*encoder))
    }

    pub(in crate::h1::server) fn end_response(&mut self) -> Result<BodyEncoder, InvalidMessage> {
        let Sending::Body(encoder) = self.sending else { return Err(InvalidMessage::NoHead) };
        encoder.finish()?;
        self.probes = 0;
        self.end_exchange();
        Ok(encoder)
    }

    #[inline]
    fn end_exchange(&mut self) {
        self.sending = Sending::Nothing;
        let persists = mem::replace(&mut self.exchange, Exchange::NONE).persists && !self.draining;
        match mem::replace(&mut self.receiving, Receiving::Never) {
            Receiving::Body(decoder, allowance) => {
                let drops = persists && decoder.known_rest() <= allowance;
                self.receiving = match drops {
                    true => Receiving::Discarding(decoder, allowance),
                    false => Receiving::Abandoned,
                };
            }
            _ if persists => self.receiving = Receiving::Head(HeadDecoder::NEW),
            _ => {}
        }
    }

    pub(super) fn may_probe(&self) -> bool {
        usize::from(self.probes) < PROBES
            && matches!(self.sending, Sending::Owed | Sending::Body(BodyEncoder::Chunked))
    }

    /// A client that has gone and one that has only finished sending look the same until they
    /// are written to. So a byte that is certain to come next is sent early: one of the status
    /// line, or a leading zero of a chunk size. A client that has gone answers it with a reset,
    /// which fails the next one.
    pub(in crate::h1::server) fn probe(&mut self) -> Option<u8> {
        let next = STATUS_PREFIX[usize::from(self.probes)];
        self.may_probe().then(|| {
            self.probes += 1;
            if self.sending == Sending::Owed { next } else { b'0' }
        })
    }
}
