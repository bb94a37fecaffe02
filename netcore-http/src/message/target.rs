//! The four forms of a request target (RFC 9112, section 3.2).

use http::Method;
use http::uri::Scheme;

use crate::syntax;

/// Whether `text` is a path and a query, with nothing to take apart.
#[inline]
pub(super) fn is_origin_form(method: &Method, text: &str) -> bool {
    text.starts_with('/')
        && !syntax::has(text.as_bytes(), b'#')
        && !matches!(*method, Method::CONNECT)
}

/// A target, with what a whole URL says beyond the path and the query taken out of it.
pub(super) struct Target<'a> {
    pub(super) text: String,
    pub(super) scheme: Option<Scheme>,
    pub(super) authority: Option<&'a str>,
}

impl<'a> Target<'a> {
    /// `text` has no space or control character. A fragment is dropped.
    pub(super) fn parse(method: &Method, text: &'a str) -> Option<Self> {
        let text = text.split('#').next()?;
        let plain = || Self { text: text.into(), scheme: None, authority: None };
        if method == Method::CONNECT {
            let (host, port) = syntax::host_and_port(text.as_bytes())?;
            let valid = !host.is_empty() && syntax::decimal(port)? <= u16::MAX.into();
            return valid.then(|| Self { authority: Some(text), ..plain() });
        } else if text.starts_with('/') {
            return Some(plain());
        } else if text == "*" {
            return (method == Method::OPTIONS).then(plain);
        }
        let (scheme, rest) = text.split_once("://")?;
        let (authority, rest) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        if !syntax::is_host(authority.as_bytes())
            || !scheme.starts_with(|first: char| first.is_ascii_alphabetic())
        {
            return None;
        }
        let text = match rest {
            "" if method == Method::OPTIONS => "*".into(),
            _ if rest.starts_with('/') => rest.into(),
            _ => format!("/{rest}"),
        };
        let scheme = scheme.to_ascii_lowercase().parse().ok()?;
        Some(Self { text, scheme: Some(scheme), authority: Some(authority) })
    }
}
