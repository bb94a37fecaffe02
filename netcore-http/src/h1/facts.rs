//! One pass over the headers, for all that they say about the body and the connection.

use http::Version;

use crate::{Headers, HttpError, InvalidMessage, syntax};

/// How the end of a body is found (RFC 9112, section 6.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Framing {
    Length(u64),
    Chunked,
    UntilClose,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Length {
    #[default]
    Absent,
    Once(u64),
    /// The same number several times, which a recipient may read as one (RFC 9110, section 8.6).
    Repeated(u64),
    Invalid,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Codings {
    #[default]
    Absent,
    Chunked,
    /// Others, and no `chunked` so far.
    Others,
    OthersThenChunked,
    /// Something follows `chunked`, or a header is empty.
    Invalid,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Host {
    #[default]
    Absent,
    Valid,
    Invalid,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Facts {
    length: Length,
    codings: Codings,
    pub(super) host: Host,
    pub(super) says_close: bool,
    pub(super) says_keep_alive: bool,
    says_upgrade: bool,
    names_protocol: bool,
    pub(super) expects_continue: bool,
    pub(super) expects_other: bool,
    pub(super) has_date: bool,
}

/// Compares a token with a name of lower-case letters and dashes. No other byte of a token
/// differs from one of those in just the bit that is set here.
#[inline(always)]
fn is<const N: usize>(token: &[u8], name: &[u8; N]) -> bool {
    <&[u8; N]>::try_from(token)
        .is_ok_and(|token| std::array::from_fn(|at| token[at] | 0x20) == *name)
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

    /// Whether a header of this name could be among the facts. It is quick, and errs toward yes.
    #[inline(always)]
    pub(super) fn may_concern(name: &[u8]) -> bool {
        matches!(
            (name.len(), name.first().map(|first| first | 0x20)),
            (4, Some(b'd' | b'h'))
                | (6, Some(b'e'))
                | (7, Some(b'u'))
                | (10 | 14, Some(b'c'))
                | (17, Some(b't'))
        )
    }

    #[inline(always)]
    pub(super) fn note(&mut self, name: &[u8], value: &[u8]) {
        if is(name, b"host") {
            let valid = self.host == Host::Absent && syntax::is_host(value);
            self.host = if valid { Host::Valid } else { Host::Invalid };
        } else if Self::may_concern(name) {
            self.note_other(name, value);
        }
    }

    fn note_other(&mut self, name: &[u8], value: &[u8]) {
        if is(name, b"date") {
            self.has_date = true;
        } else if is(name, b"connection") {
            self.note_connection(value);
        } else if is(name, b"content-length") {
            self.note_length(value);
        } else if is(name, b"transfer-encoding") {
            self.note_codings(value);
        } else if is(name, b"upgrade") {
            self.names_protocol |= !value.is_empty();
        } else if is(name, b"expect") {
            self.note_expectations(value);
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

    fn note_length(&mut self, value: &[u8]) {
        for member in value.split(|&byte| byte == b',') {
            self.length = match (self.length, syntax::decimal(member.trim_ascii())) {
                (Length::Absent, Some(new)) => Length::Once(new),
                (Length::Once(old) | Length::Repeated(old), Some(new)) if old == new => {
                    Length::Repeated(new)
                }
                _ => Length::Invalid,
            };
        }
    }

    fn note_codings(&mut self, value: &[u8]) {
        if syntax::list(value).next().is_none() {
            self.codings = Codings::Invalid;
        }
        for coding in syntax::list(value) {
            self.codings = match (self.codings, coding.eq_ignore_ascii_case(b"chunked")) {
                (Codings::Absent, true) => Codings::Chunked,
                (Codings::Absent | Codings::Others, false) => Codings::Others,
                (Codings::Others, true) => Codings::OthersThenChunked,
                _ => Codings::Invalid,
            };
        }
    }

    fn note_expectations(&mut self, value: &[u8]) {
        for expectation in syntax::list(value) {
            let known = expectation.eq_ignore_ascii_case(b"100-continue");
            self.expects_continue |= known;
            self.expects_other |= !known;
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

    /// The length that a head of our own declares. `chunked` is ignored, since the codec chooses
    /// the framing; so a head that was received can be sent on as it is.
    #[inline]
    pub(super) fn declared_length(&self) -> Result<Option<u64>, InvalidMessage> {
        match (self.codings, self.length) {
            (Codings::Absent | Codings::Chunked, Length::Absent) => Ok(None),
            (Codings::Absent | Codings::Chunked, Length::Once(n) | Length::Repeated(n)) => {
                Ok(Some(n))
            }
            _ => Err(InvalidMessage::Framing),
        }
    }
}
