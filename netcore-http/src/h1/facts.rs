//! One pass over the headers, for all that they say about the body and the connection.

use http::Version;

use crate::rules::framing::{Codings, Length};
use crate::rules::incoming::Expectation;
use crate::{Headers, HttpError, InvalidMessage, syntax};

/// How the end of a body is found (RFC 9112, section 6.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Framing {
    Length(u64),
    Chunked,
    UntilClose,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Host {
    #[default]
    Absent,
    Valid,
    Invalid,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Facts {
    length: Length,
    codings: Codings,
    pub(super) host: Host,
    pub(super) says_close: bool,
    pub(super) says_keep_alive: bool,
    says_upgrade: bool,
    names_protocol: bool,
    pub(super) expectation: Expectation,
    pub(super) has_date: bool,
}

/// Compares a token with a name of lower-case letters and dashes. No other byte of a token
/// differs from one of those in just the bit that is set here.
#[inline]
fn is<const N: usize>(token: &[u8], name: &[u8; N]) -> bool {
    let word = |bytes: &[u8], at: usize| {
        bytes[at.min(N - 4)..].first_chunk().map_or(0, |four| u32::from_ne_bytes(*four))
    };
    token.len() == N && (0..N).step_by(4).all(|at| word(token, at) | 0x2020_2020 == word(name, at))
}

impl Facts {
    #[inline]
    pub(super) fn of(headers: &Headers) -> Self {
        let mut facts = Self::default();
        for header in headers {
            facts.note(header.name_bytes(), header.value());
        }
        facts
    }

    /// Whether a header of this name could be among the facts, `Host` aside.
    #[inline]
    fn may_concern(name: &[u8]) -> bool {
        matches!(
            (name.len(), name.first().map(|first| first | 0x20)),
            (4, Some(b'd'))
                | (6, Some(b'e'))
                | (7, Some(b'u'))
                | (10 | 14, Some(b'c'))
                | (17, Some(b't'))
        )
    }

    /// Whether any of `headers` could be among the facts. It is quick, and errs toward yes.
    #[inline]
    pub(super) fn may_be_in(headers: &Headers) -> bool {
        headers.may_have_length([4, 6, 7, 10, 14, 17]) && Self::search(headers)
    }

    fn search(headers: &Headers) -> bool {
        headers.iter().any(|header| Self::may_concern(header.name_bytes()))
    }

    /// Whether they are those of most requests: a host, and nothing about a body or the connection's end.
    #[inline]
    pub(super) fn are_ordinary(&self) -> bool {
        *self
            == Self { host: Host::Valid, says_keep_alive: self.says_keep_alive, ..Self::default() }
    }

    #[inline]
    pub(super) fn is_host(name: &[u8]) -> bool {
        is(name, b"host")
    }

    #[inline]
    pub(super) fn note(&mut self, name: &[u8], value: &[u8]) {
        if Self::is_host(name) {
            self.note_host(syntax::is_host(value))
        } else {
            self.note_other(name, value)
        }
    }

    #[inline]
    pub(super) fn note_host(&mut self, is_valid: bool) {
        self.host = if is_valid && self.host == Host::Absent { Host::Valid } else { Host::Invalid };
    }

    #[inline]
    pub(super) fn note_other(&mut self, name: &[u8], value: &[u8]) {
        if Self::may_concern(name) {
            self.note_concern(name, value);
        }
    }

    fn note_concern(&mut self, name: &[u8], value: &[u8]) {
        if is(name, b"date") {
            self.has_date = true;
        } else if is(name, b"connection") {
            self.note_connection(value);
        } else if is(name, b"content-length") {
            self.length.note(value);
        } else if is(name, b"transfer-encoding") {
            self.codings.note(value);
        } else if is(name, b"upgrade") {
            self.names_protocol |= !value.is_empty();
        } else if is(name, b"expect") {
            self.expectation.note(value);
        }
    }

    fn note_connection(&mut self, value: &[u8]) {
        if value == b"keep-alive" {
            self.says_keep_alive = true;
            return;
        }
        for option in syntax::list(value) {
            self.says_close |= option.eq_ignore_ascii_case(b"close");
            self.says_keep_alive |= option.eq_ignore_ascii_case(b"keep-alive");
            self.says_upgrade |= option.eq_ignore_ascii_case(b"upgrade");
        }
    }

    /// RFC 9112, section 9.3.
    #[inline]
    pub(super) fn persists(&self, version: Version) -> bool {
        !self.says_close && (version != Version::HTTP_10 || self.says_keep_alive)
    }

    /// RFC 9110, section 7.8.
    #[inline]
    pub(super) fn offers_upgrade(&self, version: Version) -> bool {
        self.says_upgrade && self.names_protocol && version != Version::HTTP_10
    }

    #[inline]
    pub(super) fn has_framing_headers(&self) -> bool {
        self.length != Length::Absent || self.codings != Codings::Absent
    }

    /// The framing that a received head states, if any. A repeated length is made a single one.
    #[inline]
    pub(super) fn received_framing(
        &self,
        version: Version,
        headers: &mut Headers,
    ) -> Result<Option<Framing>, HttpError> {
        match (self.codings, self.length) {
            (Codings::Absent, Length::Absent) => Ok(None),
            (Codings::Absent, Length::Once(length)) => Ok(Some(Framing::Length(length))),
            (Codings::Absent, Length::Repeated(length)) => {
                headers.set_content_length(length);
                Ok(Some(Framing::Length(length)))
            }
            (Codings::Absent, Length::Invalid) => Err(HttpError::BadContentLength),
            _ if version == Version::HTTP_10 => Err(HttpError::AmbiguousLength),
            (Codings::Chunked, Length::Absent) => Ok(Some(Framing::Chunked)),
            (Codings::OthersThenChunked, Length::Absent) => {
                Err(HttpError::UnsupportedTransferCoding)
            }
            _ => Err(HttpError::AmbiguousLength),
        }
    }

    /// See [`declared_length`](crate::rules::framing::declared_length).
    #[inline]
    pub(super) fn declared_length(&self) -> Result<Option<u64>, InvalidMessage> {
        self.length.declared(self.codings)
    }

    /// The framing of a response whose `Transfer-Encoding` a server would refuse, as curl and
    /// browsers read it: chunks win over a length, and what names no coding is ignored. The headers
    /// are made to say just that, with a compressing coding as the content's.
    #[cold]
    pub(super) fn irregular_framing(&self, headers: &mut Headers) -> Result<Framing, HttpError> {
        const COMPRESSING: [&str; 6] = ["gzip", "x-gzip", "deflate", "br", "zstd", "compress"];
        let is_chunked = headers.has_token("transfer-encoding", "chunked");
        let compressions: Vec<_> = headers
            .tokens("transfer-encoding")
            .filter_map(|token| {
                COMPRESSING.into_iter().find(|name| token.eq_ignore_ascii_case(name.as_bytes()))
            })
            .collect();
        headers.remove("transfer-encoding");
        compressions.iter().for_each(|name| headers.push(b"content-encoding", name.as_bytes()));
        match self.length {
            _ if is_chunked => {
                headers.remove("content-length");
                headers.push(b"transfer-encoding", b"chunked");
                Ok(Framing::Chunked)
            }
            Length::Absent => Ok(Framing::UntilClose),
            Length::Once(length) | Length::Repeated(length) => {
                headers.set_content_length(length);
                Ok(Framing::Length(length))
            }
            Length::Invalid => Err(HttpError::BadContentLength),
        }
    }
}
