//! Which messages have a body, and which length they state (RFC 9110, sections 6.4.1 and 8.6).

use http::{Method, StatusCode};

use crate::InvalidMessage;

/// What becomes of the body of a final response that a server writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    /// It is sent, and has this length if that is known.
    Sent(Option<u64>),
    /// It is left out. The head states this length, if any.
    Omitted(Option<u64>),
}

impl Content {
    /// `declared` is the head's [own length](super::framing::declared_length), and `actual` that of a body
    /// which is written whole.
    ///
    /// # Errors
    /// [`InvalidMessage::LengthMismatch`], if they differ for a body that is sent.
    #[inline]
    pub(crate) fn of_response(
        status: StatusCode,
        answers_head: bool,
        declared: Option<u64>,
        actual: Option<u64>,
    ) -> Result<Self, InvalidMessage> {
        Ok(match status {
            StatusCode::NO_CONTENT => Self::Omitted(None),
            // Section 15.3.6.
            StatusCode::RESET_CONTENT => Self::Omitted(Some(0)),
            StatusCode::NOT_MODIFIED => Self::Omitted(declared),
            // An empty body may only mean that the handler has left it out itself.
            _ if answers_head => Self::Omitted(declared.or(actual.filter(|length| *length > 0))),
            _ => Self::Sent(agreed(declared, actual)?),
        })
    }
}

#[inline]
fn agreed(declared: Option<u64>, actual: Option<u64>) -> Result<Option<u64>, InvalidMessage> {
    match (declared, actual) {
        (Some(declared), Some(actual)) if declared != actual => {
            Err(InvalidMessage::LengthMismatch { declared, actual })
        }
        _ => Ok(declared.or(actual)),
    }
}

/// Whether a server sends the body of a final response with this status.
#[inline]
pub(crate) fn has_body(method: &Method, status: StatusCode) -> bool {
    !ends_with_head(status, *method == Method::HEAD) && status != StatusCode::RESET_CONTENT
}

/// Whether a client reads no body after this head, whatever its headers say.
#[inline]
pub fn ends_with_head(status: StatusCode, answers_head: bool) -> bool {
    answers_head || matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
}

/// The length that a request states. An empty body is stated only where a body is expected.
///
/// # Errors
/// [`InvalidMessage::LengthMismatch`], if `declared` and `actual` differ.
pub(crate) fn request_length(
    method: &Method,
    declared: Option<u64>,
    actual: Option<u64>,
) -> Result<Option<u64>, InvalidMessage> {
    let is_expected =
        declared.is_some() || matches!(*method, Method::POST | Method::PUT | Method::PATCH);
    Ok(agreed(declared, actual)?.filter(|length| *length > 0 || is_expected))
}

/// Counts what is written for a body that is [left out](Content::Omitted). None of it ever makes a
/// channel unwritable, so the writer of an endless one would never yield.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct OmittedBody(u32);

impl OmittedBody {
    /// Nothing so far.
    pub(crate) const fn new() -> Self {
        Self(0)
    }

    /// Counts a piece. Even the smallest costs its writer some work, and the largest, a file, little.
    pub(crate) fn count(&mut self, len: u64) {
        self.0 = self.0.saturating_add(len.clamp(64, 64 << 10) as u32);
    }

    /// Whether it is time to stop the writer: past 64 MiB.
    pub(crate) fn is_endless(self) -> bool {
        self.0 > 64 << 20
    }
}
