//! Reading the proxies' headers, from the right.
//!
//! The left of a line is the client's own text. It must not change how the rest is read, whether
//! by an open quote or by bytes that are not UTF-8.

use std::borrow::Cow;
use std::iter;
use std::net::IpAddr;

use crate::Headers;

/// What one proxy says of the request that it got.
#[derive(Default)]
pub(super) struct Hop<'a> {
    pub(super) client: Option<IpAddr>,
    pub(super) scheme: Option<Cow<'a, str>>,
    pub(super) host: Option<Cow<'a, str>>,
    pub(super) port: Option<u16>,
}

/// The hops in `Forwarded` (RFC 7239, section 4), the nearest first.
pub(super) fn forwarded(headers: &Headers) -> impl Iterator<Item = Hop<'_>> {
    elements(headers, "forwarded").map(|element| {
        let mut hop = Hop::default();
        for pair in split_from_right(element, b';') {
            let Some((name, value)) = text(pair).split_once('=') else { continue };
            let value = unescaped(text(value.as_bytes()));
            match &*name.trim_end().to_ascii_lowercase() {
                "for" => hop.client = address(&value),
                "proto" => hop.scheme = Some(value),
                "host" => hop.host = Some(value),
                _ => {}
            }
        }
        hop
    })
}

/// The hops in `X-Forwarded-*`, the nearest first. They never end, but come to say nothing.
pub(super) fn x_forwarded(headers: &Headers) -> impl Iterator<Item = Hop<'_>> {
    let [mut clients, mut schemes, mut hosts, mut ports] =
        ["x-forwarded-for", "x-forwarded-proto", "x-forwarded-host", "x-forwarded-port"]
            .map(|name| elements(headers, name).map(text));
    iter::repeat_with(move || Hop {
        client: clients.next().and_then(address),
        scheme: schemes.next().map(Cow::from),
        host: hosts.next().map(Cow::from),
        port: ports.next().and_then(|port| port.parse().ok()),
    })
}

/// An address, with or without brackets, a zone or a port.
pub(super) fn address(node: &str) -> Option<IpAddr> {
    let bare = match node.strip_prefix('[') {
        Some(bracketed) => bracketed.split_once(']')?.0,
        None => {
            node.split_once(':').filter(|(_, port)| !port.contains(':')).map_or(node, |v4| v4.0)
        }
    };
    let address: IpAddr = bare.split_once('%').map_or(bare, |(address, _)| address).parse().ok()?;
    Some(address.to_canonical())
}

fn elements<'a>(headers: &'a Headers, name: &'static str) -> impl Iterator<Item = &'a [u8]> {
    let lines: Vec<_> = headers.get_all(name).collect();
    lines.into_iter().rev().flat_map(|line| split_from_right(line, b','))
}

/// The parts between separators that are not in quotes, without the empty ones.
fn split_from_right(mut rest: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let parts = iter::from_fn(move || {
        let mut is_quoted = false;
        let at = (0..rest.len()).rev().find(|&at| {
            // From the right, the quote that ends a string comes first, and is never escaped.
            let is_escaped = is_quoted && rest[..at].ends_with(b"\\");
            is_quoted ^= rest[at] == b'"' && !is_escaped;
            rest[at] == separator && !is_quoted
        });
        let part = (!rest.is_empty()).then(|| &rest[at.map_or(0, |at| at + 1)..]);
        rest = &rest[..at.unwrap_or(0)];
        part
    });
    parts.map(<[u8]>::trim_ascii).filter(|part| !part.is_empty())
}

/// Any character may be written after a backslash, and no address, scheme or host holds one.
fn unescaped(value: &str) -> Cow<'_, str> {
    if value.contains('\\') { value.replace('\\', "").into() } else { value.into() }
}

/// Without spaces or quotes around it, and empty if it is not UTF-8.
fn text(bytes: &[u8]) -> &str {
    let text = str::from_utf8(bytes).unwrap_or_default().trim();
    text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(text)
}
