//! The sizes and timeouts of a server that mean the same in every version.

use std::time::Duration;

use crate::{Headers, HttpError, RequestHead};

pub(crate) const DEFAULT_TARGET_BYTES: usize = 16 << 10;
pub(crate) const DEFAULT_HEADER_BYTES: usize = 64 << 10;
pub(crate) const DEFAULT_HEADERS: usize = 128;

/// What a server allows a request, whichever version of HTTP it comes in.
///
/// Give it to the options of each version, such as
/// [`ServerOptions::limits`](crate::h1::ServerOptions::limits). What is `None` stays as those have
/// it. The web server makes one from its `Config`.
///
/// ```
/// use netcore_http::h1::ServerOptions;
/// use netcore_http::rules::Limits;
///
/// let mut limits = Limits::default();
/// limits.max_header_bytes = Some(8 << 10);
/// let http1 = ServerOptions::new().limits(&limits);
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The longest request target. Past it the answer is 414.
    pub max_target_bytes: Option<usize>,
    /// The most that the headers may have as HTTP/1 spells them, and likewise the trailers. Past it
    /// the answer is 431.
    pub max_header_bytes: Option<usize>,
    /// How many headers there may be, and likewise trailers. Past it the answer is 431.
    pub max_headers: Option<usize>,
    /// How long a head may take from its first byte, and the first one from the start of the
    /// connection. Past it the answer is 408.
    pub head_timeout: Option<Duration>,
    /// How long a request's body may stall. Past it the answer is 408.
    pub body_timeout: Option<Duration>,
    /// How long a client may take none of a response.
    pub write_timeout: Option<Duration>,
    /// How long a connection is kept with no request.
    pub idle_timeout: Option<Duration>,
    /// Open requests get at least this long to finish once their connection is drained. Ending them
    /// is left to whoever stops the loops.
    pub shutdown_timeout: Option<Duration>,
}

impl Limits {
    /// If a size is set: how large a [field section](super::FieldSection) a version must decode for
    /// these limits to have the last word. It is never less than `own`, that version's own limit,
    /// and more only where a size that is set here needs the room.
    pub fn field_section_size(&self, own: usize) -> Option<usize> {
        /// For the method, the scheme, and cookies that are sent in crumbs.
        const SPARE: usize = 8 << 10;
        self.max_target_bytes.or(self.max_header_bytes).or(self.max_headers)?;
        let target = self.max_target_bytes.unwrap_or(DEFAULT_TARGET_BYTES);
        let others =
            target.saturating_add(self.max_headers.unwrap_or(DEFAULT_HEADERS).saturating_mul(32));
        let usual = DEFAULT_TARGET_BYTES + DEFAULT_HEADERS * 32;
        Some(match self.max_header_bytes {
            Some(bytes) => own.max(bytes.saturating_add(others).saturating_add(SPARE)),
            None => own.saturating_add(others.saturating_sub(usual)),
        })
    }

    /// Holds a head that is decoded already to the sizes that are set.
    ///
    /// # Errors
    /// The refusal.
    pub fn check_request(&self, head: &RequestHead) -> Result<(), HttpError> {
        match self.max_target_bytes.filter(|limit| head.target().len() > *limit) {
            Some(limit) => Err(HttpError::TargetTooLong { limit }),
            None => self.check_headers(head.headers()),
        }
    }

    /// Holds headers or trailers to the sizes that are set.
    ///
    /// # Errors
    /// The refusal.
    pub fn check_headers(&self, headers: &Headers) -> Result<(), HttpError> {
        let lines = headers.iter().map(|h| h.name_bytes().len() + ": \r\n".len() + h.value().len());
        if let Some(limit) = self.max_headers.filter(|limit| headers.len() > *limit) {
            return Err(HttpError::TooManyHeaders { limit });
        }
        match self.max_header_bytes.filter(|limit| lines.sum::<usize>() + "\r\n".len() > *limit) {
            Some(limit) => Err(HttpError::HeadersTooLarge { limit }),
            None => Ok(()),
        }
    }
}
