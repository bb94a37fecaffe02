//! What `Content-Length` and `Transfer-Encoding` say together.

use crate::{Headers, InvalidMessage, syntax};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Length {
    #[default]
    Absent,
    Once(u64),
    /// The same number several times, which a recipient may read as one (RFC 9110, section 8.6).
    Repeated(u64),
    Invalid,
}

impl Length {
    pub(crate) fn note(&mut self, value: &[u8]) {
        for member in value.split(|&byte| byte == b',') {
            *self = match (*self, syntax::decimal(member.trim_ascii())) {
                (Self::Absent, Some(new)) => Self::Once(new),
                (Self::Once(old) | Self::Repeated(old), Some(new)) if old == new => {
                    Self::Repeated(new)
                }
                _ => Self::Invalid,
            };
        }
    }

    /// See [`declared_length`].
    #[inline]
    pub(crate) fn declared(self, codings: Codings) -> Result<Option<u64>, InvalidMessage> {
        match (codings, self) {
            (Codings::Absent | Codings::Chunked, Self::Absent) => Ok(None),
            (Codings::Absent | Codings::Chunked, Self::Once(n) | Self::Repeated(n)) => Ok(Some(n)),
            _ => Err(InvalidMessage::Framing),
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Codings {
    #[default]
    Absent,
    Chunked,
    /// Others, and no `chunked` so far.
    Others,
    OthersThenChunked,
    /// Something follows `chunked`, or a header is empty.
    Invalid,
}

impl Codings {
    pub(crate) fn note(&mut self, value: &[u8]) {
        if syntax::list(value).next().is_none() {
            *self = Self::Invalid;
        }
        for coding in syntax::list(value) {
            *self = match (*self, coding.eq_ignore_ascii_case(b"chunked")) {
                (Self::Absent, true) => Self::Chunked,
                (Self::Absent | Self::Others, false) => Self::Others,
                (Self::Others, true) => Self::OthersThenChunked,
                _ => Self::Invalid,
            };
        }
    }
}

/// The length that a head of our own declares. `chunked` is ignored, since the codec chooses the
/// framing; so a head that was received can be sent on as it is.
///
/// # Errors
/// [`InvalidMessage::Framing`].
#[inline]
pub(crate) fn declared_length(headers: &Headers) -> Result<Option<u64>, InvalidMessage> {
    if headers.may_have_length(["content-length".len(), "transfer-encoding".len()]) {
        read(headers)
    } else {
        Ok(None)
    }
}

fn read(headers: &Headers) -> Result<Option<u64>, InvalidMessage> {
    let (mut length, mut codings) = (Length::Absent, Codings::Absent);
    for header in headers {
        if header.is("content-length") {
            length.note(header.value());
        } else if header.is("transfer-encoding") {
            codings.note(header.value());
        }
    }
    length.declared(codings)
}
