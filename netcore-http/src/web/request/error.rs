//! What can be wrong with a request.

use http::StatusCode;

use crate::HttpError;

/// A fault in what the client sent. Its text names the cause, and is the body of the 4xx.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message shows what its fields are")]
pub enum RequestError {
    /// The path has no normal form, or leads outside a folder of files. 400.
    #[error("bad path: {cause}")]
    #[non_exhaustive]
    Path { cause: &'static str },

    /// A parameter or a field is missing or does not parse. 400.
    #[error("bad value for {name:?}: {cause}")]
    #[non_exhaustive]
    Field { name: String, cause: String },

    /// The input is not what its format requires. 400.
    #[error("bad {format}: {cause}")]
    #[non_exhaustive]
    Malformed { format: &'static str, cause: String },

    /// Text is not in the charset that it was taken to have. 400.
    #[error(
        "{place} is not valid {charset} at byte {offset}: send UTF-8, or name the charset in \
         Content-Type"
    )]
    #[non_exhaustive]
    Encoding { place: String, charset: &'static str, offset: usize },

    /// The body did not arrive whole. 400, or 408 if it stalled.
    #[error(transparent)]
    Body(HttpError),

    /// Something is over its limit. 413.
    #[error("over the limit of {limit} {unit}")]
    #[non_exhaustive]
    TooLarge { limit: u64, unit: &'static str },

    /// A tower layer has found the body too large. 413.
    #[error("the body is over its limit")]
    OverLayerLimit,

    /// The body's media type, charset or content coding is not one that can be read. 415.
    #[error("unsupported {what} {found:?}: send {expected}")]
    #[non_exhaustive]
    Unsupported { what: &'static str, found: String, expected: &'static str },

    /// The client accepts nothing that is on offer. 406.
    #[error("nothing acceptable: this is available as {}", offered.join(", "))]
    #[non_exhaustive]
    NotAcceptable { offered: Vec<String> },
}

impl RequestError {
    /// The status that it is answered with.
    pub fn status(&self) -> StatusCode {
        match self {
            Self::Body(error) => error.status(),
            Self::TooLarge { .. } | Self::OverLayerLimit => StatusCode::PAYLOAD_TOO_LARGE,
            Self::Unsupported { .. } => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Self::NotAcceptable { .. } => StatusCode::NOT_ACCEPTABLE,
            _ => StatusCode::BAD_REQUEST,
        }
    }

    pub(in crate::web) fn field(name: &str, cause: impl ToString) -> Self {
        Self::Field { name: name.chars().take(100).collect(), cause: cause.to_string() }
    }

    pub(in crate::web) fn malformed(format: &'static str, cause: impl ToString) -> Self {
        Self::Malformed { format, cause: cause.to_string() }
    }

    /// Names the field that serde stopped at, unless it is the whole value.
    pub(in crate::web) fn from_serde<E: ToString>(
        format: &'static str,
        error: serde_path_to_error::Error<E>,
    ) -> Self {
        match &*error.path().to_string() {
            "." | "?" => Self::malformed(format, error.into_inner()),
            path => Self::field(path, error.into_inner()),
        }
    }
}
