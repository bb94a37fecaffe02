//! The four forms of a request target (RFC 9112, section 3.2).

use http::Method;
use http::uri::Scheme;
use smallvec::SmallVec;

use crate::syntax;

/// Most targets are short enough to need no allocation.
pub(crate) type TargetText = SmallVec<[u8; 36]>;

/// A target, with what a whole URL says beyond the path and the query taken out of it.
pub(super) struct Target<'a> {
    pub(super) text: TargetText,
    pub(super) scheme: Option<Scheme>,
    pub(super) authority: Option<&'a [u8]>,
}

/// Whether `text` is a path and a query, with nothing to take apart.
#[inline]
pub(super) fn is_origin_form(method: &Method, text: &[u8]) -> bool {
    text.starts_with(b"/") && text.iter().all(|&byte| byte != b'#') && method != Method::CONNECT
}

impl<'a> Target<'a> {
    fn plain(text: &[u8]) -> Self {
        Self { text: TargetText::from_slice(text), scheme: None, authority: None }
    }

    /// `text` is UTF-8 with no space or control character. A fragment is dropped.
    pub(super) fn parse(method: &Method, text: &'a [u8]) -> Option<Self> {
        let text = text.split(|&byte| byte == b'#').next()?;
        if method == Method::CONNECT {
            let (host, port) = syntax::host_and_port(text)?;
            let valid = !host.is_empty() && syntax::decimal(port)? <= u16::MAX.into();
            return valid.then(|| Self { authority: Some(text), ..Self::plain(text) });
        } else if text.starts_with(b"/") {
            return Some(Self::plain(text));
        } else if text == b"*" {
            return (method == Method::OPTIONS).then(|| Self::plain(text));
        }
        let (scheme, rest) = str::from_utf8(text).ok()?.split_once("://")?;
        let (authority, rest) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let (host, _) = syntax::host_and_port(authority.as_bytes())?;
        if host.is_empty() || !scheme.starts_with(|first: char| first.is_ascii_alphabetic()) {
            return None;
        }
        let mut text = TargetText::from_slice(rest.as_bytes());
        if !rest.starts_with('/') {
            text.insert(0, if rest.is_empty() && method == Method::OPTIONS { b'*' } else { b'/' });
        }
        let scheme = scheme.to_ascii_lowercase().parse().ok()?;
        Some(Self { text, scheme: Some(scheme), authority: Some(authority.as_bytes()) })
    }
}
