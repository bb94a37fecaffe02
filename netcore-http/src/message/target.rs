//! The four forms of a request target (RFC 9112, section 3.2).

use http::Method;
use http::uri::Scheme;

use crate::syntax;

const INLINE: usize = 30;

/// A string that needs no allocation while it is as short as most targets are.
#[derive(Clone)]
pub(super) struct TargetText(Repr);

#[derive(Clone)]
enum Repr {
    Inline(u8, [u8; INLINE]),
    Long(Box<str>),
}

impl TargetText {
    pub(super) const EMPTY: Self = Self(Repr::Inline(0, [0; INLINE]));

    #[inline(always)]
    pub(super) fn set(&mut self, text: &str) {
        match &mut self.0 {
            Repr::Inline(len, bytes) if text.len() <= INLINE => {
                bytes[..text.len()].copy_from_slice(text.as_bytes());
                *len = text.len() as u8;
            }
            _ => self.0 = Repr::Long(text.into()),
        }
    }

    #[inline]
    #[allow(unsafe_code)]
    pub(super) fn as_str(&self) -> &str {
        match &self.0 {
            // SAFETY: only `set` writes these bytes and their length, and it copies a whole `str`.
            // Checking them again costs 120 instructions at each call, 4% of a small request.
            Repr::Inline(len, bytes) => unsafe {
                str::from_utf8_unchecked(&bytes[..usize::from(*len)])
            },
            Repr::Long(text) => text,
        }
    }
}

impl PartialEq for TargetText {
    fn eq(&self, other: &Self) -> bool {
        self.as_str() == other.as_str()
    }
}

impl Eq for TargetText {}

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
