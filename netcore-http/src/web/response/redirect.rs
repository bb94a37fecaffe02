//! Responses that have a `Location`.

use http::{StatusCode, Uri};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::Response;
use crate::web::Request;

/// What no URL may hold. `%` is left alone, so a URL that is encoded already stays as it is.
const UNSAFE: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'\\').add(b'`');

/// # Locations
/// Spaces, control characters and other scripts in a location are percent-encoded.
impl Response {
    /// 302.
    pub fn redirect(location: impl AsRef<str>) -> Self {
        Self::redirect_with(StatusCode::FOUND, location)
    }

    /// 301.
    pub fn redirect_permanently(location: impl AsRef<str>) -> Self {
        Self::redirect_with(StatusCode::MOVED_PERMANENTLY, location)
    }

    /// A redirect with another status, such as 303, 307 or 308.
    pub fn redirect_with(status: StatusCode, location: impl AsRef<str>) -> Self {
        let location = utf8_percent_encode(location.as_ref(), UNSAFE).to_string();
        Self::new(status).with_header("location", location)
    }

    /// 302 to the page that `request` came from, or to `fallback` if that is not of this host.
    pub fn redirect_back(request: &Request, fallback: impl AsRef<str>) -> Self {
        let is_ours = |referrer: &&str| match referrer.parse::<Uri>() {
            Ok(uri) => match (uri.scheme_str(), uri.authority(), request.host()) {
                (Some("http" | "https"), Some(theirs), Some(ours)) => theirs == ours,
                _ => referrer.starts_with('/') && !referrer.starts_with("//"),
            },
            Err(_) => false,
        };
        Self::redirect(request.header("referer").filter(is_ours).unwrap_or(fallback.as_ref()))
    }

    /// 201, with the place of what was made.
    pub fn created(location: impl AsRef<str>) -> Self {
        Self::redirect_with(StatusCode::CREATED, location)
    }
}
