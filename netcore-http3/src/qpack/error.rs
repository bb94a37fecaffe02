//! What a peer's QPACK can do wrong (RFC 9204, section 6).

use netcore_http::rules::packing::Unreadable;

use crate::error::{ConnectionError, ErrorCode};

/// The peer has broken QPACK, and is out of step with us for good.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{code}: {reason}")]
pub struct QpackError {
    pub(super) code: ErrorCode,
    pub(super) reason: &'static str,
}

impl QpackError {
    /// What to close the connection with.
    pub fn code(&self) -> ErrorCode {
        self.code
    }
}

impl From<QpackError> for ConnectionError {
    fn from(QpackError { code, reason }: QpackError) -> Self {
        Self::new(code, reason)
    }
}

/// Why a line or an instruction was not taken, before it is known which code that has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Flaw {
    Unreadable(Unreadable),
    Invalid(&'static str),
}

impl Flaw {
    pub(super) const TRUNCATED: Self = Self::Unreadable(Unreadable::Truncated);

    pub(super) fn with(self, code: ErrorCode) -> QpackError {
        let reason = match self {
            Self::Unreadable(Unreadable::Truncated) => "a field section ends inside a line",
            Self::Unreadable(Unreadable::NumberTooLarge) => "a number is too large",
            Self::Unreadable(Unreadable::BadHuffmanCode) => "a string has an invalid Huffman code",
            Self::Invalid(reason) => reason,
        };
        QpackError { code, reason }
    }
}

impl From<Unreadable> for Flaw {
    fn from(fault: Unreadable) -> Self {
        Self::Unreadable(fault)
    }
}
