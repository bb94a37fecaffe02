//! From heads to lists of fields (RFC 9113, sections 8.2 and 8.3; RFC 9114, sections 4.2 and 4.3).
//!
//! Names are given as they were spelled. The encoder brings them to lower case.

use std::time::Instant;

use http::Method;
use http::uri::Scheme;

use crate::date::http_date;
use crate::{Header, Headers, RequestHead, ResponseHead};

/// These mean something on one HTTP/1 connection only.
#[inline]
pub(super) fn is_connection_specific(name: &[u8], value: &[u8]) -> bool {
    let is = |known: &str| name.eq_ignore_ascii_case(known.as_bytes());
    match name.len() {
        2 => is("te") && !value.eq_ignore_ascii_case(b"trailers"),
        7 => is("upgrade"),
        10 => is("connection") || is("keep-alive"),
        14 => is("http2-settings"),
        16 => is("proxy-connection"),
        17 => is("transfer-encoding"),
        _ => false,
    }
}

/// Gives `field` each header that a field section can carry, but for `Content-Length`, which the
/// codec states itself.
#[inline]
pub fn header_fields(headers: &Headers, mut field: impl FnMut(Header<'_>)) {
    for header in headers {
        if !is_connection_specific(header.name_bytes(), header.value())
            && !header.is("content-length")
        {
            field(header);
        }
    }
}

/// Gives `field` all of a response's head, with the `length` that it states. A final one that has
/// no `Date` gets that of `now`.
#[inline(always)]
pub fn response_fields(
    head: &ResponseHead,
    length: Option<u64>,
    now: Instant,
    mut field: impl FnMut(&[u8], &[u8]),
) {
    let mut dated = head.status().is_informational();
    field(b":status", head.status().as_str().as_bytes());
    header_fields(head.headers(), |header| {
        dated |= header.is("date");
        field(header.name_bytes(), header.value());
    });
    if let Some(length) = length {
        field(b"content-length", itoa::Buffer::new().format(length).as_bytes());
    }
    if !dated {
        field(b"date", &http_date(now));
    }
}

/// Gives `field` all of a request's head, with the `length` that it states.
pub fn request_fields(
    head: &RequestHead,
    length: Option<u64>,
    default_scheme: &Scheme,
    mut field: impl FnMut(&[u8], &[u8]),
) {
    field(b":method", head.method().as_str().as_bytes());
    if head.method() == Method::CONNECT {
        field(b":authority", head.target().as_bytes());
    } else {
        field(b":scheme", head.scheme().unwrap_or(default_scheme).as_str().as_bytes());
        field(b":authority", head.headers().get("host").unwrap_or_default());
        field(b":path", head.target().as_bytes());
    }
    header_fields(head.headers(), |header| {
        if !header.is("host") {
            field(header.name_bytes(), header.value());
        }
    });
    if let Some(length) = length {
        field(b"content-length", itoa::Buffer::new().format(length).as_bytes());
    }
}
