//! What the streams of one connection share.

use std::sync::Arc;
use std::time::Instant;

use bytes::{Bytes, BytesMut};
use netcore_http::rules::{
    Allowance, FieldSection, header_fields, request_fields, response_fields,
};
use netcore_http::{Headers, RequestHead, ResponseHead, Scheme};

use super::auxiliary::Critical;
use super::control::Control;
use super::wire::{kind, put_frame};
use crate::error::ConnectionError;
use crate::options::Limits;
use crate::qpack::{Decoded, Decoder, Encoder};

/// How many frames and streams that carry no message may come between two heads: at once, and in
/// each second after that. A browser may change the priority of each of its requests.
const CHATTER: (u32, u32) = (1000, 100);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Server,
    Client,
}

pub(crate) struct Connection {
    pub(crate) role: Role,
    pub(crate) limits: Arc<Limits>,
    pub(crate) control: Control,
    pub(super) encoder: Encoder,
    pub(super) decoder: Decoder,
    /// Which of them the peer has opened.
    pub(super) critical: [bool; 3],
    /// `None` is a full one.
    chatter: Option<Allowance>,
    /// A reset frees a stream's place at once, so the stream limit alone bounds no work.
    peer_resets: Allowance,
    /// The same holds for a reset that the peer provokes.
    provoked_resets: Allowance,
    /// The path of the request that is being decoded.
    scratch: Vec<u8>,
}

impl Connection {
    pub(crate) fn new(role: Role, limits: Arc<Limits>, now: Instant) -> Self {
        let resets = Allowance::new(limits.reset_burst, limits.resets_per_second, now);
        Self {
            role,
            control: Control::new(&limits),
            encoder: Encoder::new(limits.table_capacity),
            decoder: Decoder::new(limits.table_capacity, limits.max_blocked_streams),
            critical: [false; 3],
            chatter: None,
            peer_resets: resets.clone(),
            provoked_resets: resets,
            scratch: Vec::new(),
            limits,
        }
    }

    /// Whether any of our own unidirectional streams has something to send.
    #[inline]
    pub(crate) fn has_output(&self) -> bool {
        self.decoder.has_instructions()
            || self.encoder.has_instructions()
            || self.control.has_output()
    }

    pub(crate) fn take_output(&mut self, stream: Critical) -> Bytes {
        match stream {
            Critical::Control => self.control.take_output(),
            Critical::Encoder => self.encoder.take_instructions(),
            Critical::Decoder => self.decoder.take_instructions(),
        }
    }

    /// A request stream whose field section can be decoded at last.
    pub(crate) fn next_unblocked(&mut self) -> Option<u64> {
        self.decoder.next_unblocked()
    }

    /// No more of this request stream will be read.
    pub(crate) fn abandon(&mut self, stream: u64) {
        self.decoder.cancel(stream);
    }

    /// Decodes a section of `stream`, and gives it to `take` if it is whole.
    #[inline]
    pub(super) fn decode<T>(
        &mut self,
        stream: u64,
        section: &[u8],
        take: impl FnOnce(&mut FieldSection<'_>, &Limits) -> T,
    ) -> Result<Result<T, Decoded>, ConnectionError> {
        let limit = self.limits.max_field_section_size;
        let mut fields = FieldSection::new(&mut self.scratch, limit);
        self.chatter = None;
        Ok(
            match self
                .decoder
                .decode(stream, section, limit, |name, value| fields.add(name, value))?
            {
                Decoded::Whole => Ok(take(&mut fields, &self.limits)),
                other => Err(other),
            },
        )
    }

    pub(super) fn count_chatter(&mut self, now: Instant) -> Result<(), ConnectionError> {
        let allowance =
            self.chatter.get_or_insert_with(|| Allowance::new(CHATTER.0, CHATTER.1, now));
        let flood = ConnectionError::flood("too many frames or streams carry no message");
        allowance.take(now).then_some(()).ok_or(flood)
    }

    /// A client has given up a request whose response had not begun to leave.
    pub(crate) fn count_peer_reset(&mut self, now: Instant) -> Result<(), ConnectionError> {
        let flood = ConnectionError::flood("the peer resets too many streams");
        self.peer_resets.take(now).then_some(()).ok_or(flood)
    }

    pub(crate) fn count_provoked_reset(&mut self, now: Instant) -> Result<(), ConnectionError> {
        let flood = ConnectionError::flood("the peer makes us refuse or reset too many streams");
        self.provoked_resets.take(now).then_some(()).ok_or(flood)
    }
}

/// # `HEADERS` frames
impl Connection {
    #[inline]
    pub(crate) fn put_response(
        &mut self,
        stream: u64,
        (head, length): (&ResponseHead, Option<u64>),
        now: Instant,
        out: &mut BytesMut,
    ) {
        put_frame(out, kind::HEADERS, |out| {
            self.encoder.encode(stream, out, |lines| {
                response_fields(
                    head,
                    length,
                    now,
                    #[inline(always)]
                    |name, value| lines.add(name, value),
                )
            })
        });
    }

    pub(crate) fn put_request(
        &mut self,
        stream: u64,
        (head, length): (&RequestHead, Option<u64>),
        out: &mut BytesMut,
    ) {
        put_frame(out, kind::HEADERS, |out| {
            self.encoder.encode(stream, out, |lines| {
                request_fields(head, length, &Scheme::HTTPS, |name, value| lines.add(name, value))
            })
        });
    }

    pub(crate) fn put_trailers(&mut self, stream: u64, trailers: &Headers, out: &mut BytesMut) {
        put_frame(out, kind::HEADERS, |out| {
            self.encoder.encode(stream, out, |lines| {
                header_fields(trailers, |field| lines.add(field.name_bytes(), field.value()))
            })
        });
    }
}
