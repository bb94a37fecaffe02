//! Heads, chunk sizes and trailers as bytes.

use std::time::Instant;

use bytes::BytesMut;
use http::{Method, StatusCode, Version};

use super::facts::Framing;
use crate::date::with_date;
use crate::{Header, Headers, RequestHead, ResponseHead};

/// What every status line starts with.
pub(super) const STATUS_PREFIX: &[u8] = b"HTTP/1.1 ";

/// The headers that the codec writes itself, in place of the application's or beside them.
#[derive(Clone, Copy, Default)]
pub(super) struct Additions {
    /// `UntilClose` is stated by saying nothing, as `None` is.
    pub(super) framing: Option<Framing>,
    pub(super) replaces_framing: bool,
    pub(super) connection: Option<Persistence>,
    pub(super) replaces_connection: bool,
    pub(super) date: bool,
    /// How much of [`STATUS_PREFIX`] has been sent already.
    pub(super) sent_ahead: u8,
}

#[derive(Clone, Copy)]
pub(super) enum Persistence {
    Close,
    KeepAlive,
}

/// The status line without its end.
fn status_line(out: &mut BytesMut, status: StatusCode, sent_ahead: u8) {
    out.extend_from_slice(&STATUS_PREFIX[sent_ahead.into()..]);
    for part in [status.as_str(), " ", status.canonical_reason().unwrap_or_default()] {
        out.extend_from_slice(part.as_bytes());
    }
}

pub(super) fn response(
    out: &mut BytesMut,
    head: &ResponseHead,
    additions: &Additions,
    now: Instant,
) {
    status_line(out, head.status(), additions.sent_ahead);
    out.extend_from_slice(b"\r\n");
    headers(out, head.headers(), additions);
    if additions.date {
        out.extend_from_slice(b"date: ");
        with_date(now, |date| out.extend_from_slice(date));
        out.extend_from_slice(b"\r\n");
    }
    out.extend_from_slice(b"\r\n");
}

/// A [`response`] whose only additions are the length and the date, in as few steps as can be.
#[inline(always)]
pub(super) fn plain_response(out: &mut BytesMut, head: &ResponseHead, len: u64, now: Instant) {
    match head.status() {
        StatusCode::OK => out.extend_from_slice(b"HTTP/1.1 200 OK\r\n"),
        status => {
            status_line(out, status, 0);
            out.extend_from_slice(b"\r\n");
        }
    }
    for header in head.headers() {
        out.extend_from_slice(header.line());
        out.extend_from_slice(b"\r\n");
    }
    // The last two lines are made from the right, so that they are one copy whatever the length.
    const NAME: &[u8; 16] = b"content-length: ";
    const DIGITS_END: usize = NAME.len() + u64::MAX.ilog10() as usize + 1;
    let (mut end, mut start, mut rest) = ([0; DIGITS_END + 41], DIGITS_END, len);
    end[DIGITS_END..].copy_from_slice(b"\r\ndate: Sun, 06 Nov 1994 08:49:37 GMT\r\n\r\n");
    with_date(now, |date| end[DIGITS_END + 8..][..29].copy_from_slice(date));
    for digit in end[NAME.len()..DIGITS_END].iter_mut().rev() {
        (*digit, start, rest) = (b'0' + (rest % 10) as u8, start - 1, rest / 10);
        if rest == 0 {
            break;
        }
    }
    end[start - NAME.len()..start].copy_from_slice(NAME);
    out.extend_from_slice(&end[start - NAME.len()..]);
}

pub(super) fn request(
    out: &mut BytesMut,
    head: &RequestHead,
    additions: &Additions,
    absolute: bool,
) {
    let mut put = |text: &str| out.extend_from_slice(text.as_bytes());
    put(head.method().as_str());
    put(" ");
    match head.host().filter(|_| absolute && head.method() != Method::CONNECT) {
        Some(host) => {
            put(head.scheme().map_or("http", |scheme| scheme.as_str()));
            put("://");
            put(host);
            // RFC 9112, section 3.2.4.
            put(if head.target() == "*" { "" } else { head.target() });
        }
        None => put(head.target()),
    }
    put(if head.version() == Version::HTTP_10 { " HTTP/1.0\r\n" } else { " HTTP/1.1\r\n" });
    headers(out, head.headers(), additions);
    out.extend_from_slice(b"\r\n");
}

fn frames(header: Header<'_>) -> bool {
    header.is("content-length") || header.is("transfer-encoding")
}

#[inline]
fn headers(out: &mut BytesMut, headers: &Headers, additions: &Additions) {
    for header in headers {
        if !(additions.replaces_framing && frames(header)
            || additions.replaces_connection && header.is("connection"))
        {
            out.extend_from_slice(header.line());
            out.extend_from_slice(b"\r\n");
        }
    }
    match additions.framing {
        Some(Framing::Length(length)) => {
            out.extend_from_slice(b"content-length: ");
            out.extend_from_slice(itoa::Buffer::new().format(length).as_bytes());
            out.extend_from_slice(b"\r\n");
        }
        Some(Framing::Chunked) => out.extend_from_slice(b"transfer-encoding: chunked\r\n"),
        Some(Framing::UntilClose) | None => {}
    }
    match additions.connection {
        Some(Persistence::Close) => out.extend_from_slice(b"connection: close\r\n"),
        Some(Persistence::KeepAlive) => out.extend_from_slice(b"connection: keep-alive\r\n"),
        None => {}
    }
}

/// `len` is not 0.
pub(super) fn chunk_size(out: &mut BytesMut, len: u64) {
    let mut line = *b"0000000000000000\r\n";
    let first = len.leading_zeros() as usize / 4;
    for (at, digit) in line[..16].iter_mut().enumerate().skip(first) {
        *digit = b"0123456789abcdef"[(len >> (60 - 4 * at)) as usize & 0xf];
    }
    out.extend_from_slice(&line[first..]);
}

pub(super) fn last_chunk(out: &mut BytesMut, trailers: Option<&Headers>) {
    out.extend_from_slice(b"0\r\n");
    if let Some(trailers) = trailers {
        // RFC 9110, section 6.5.1: framing has no place among trailers.
        headers(out, trailers, &Additions { replaces_framing: true, ..Additions::default() });
    }
    out.extend_from_slice(b"\r\n");
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plain_response_states_a_length_of_any_number_of_digits() {
        let now = Instant::now();
        for len in (0..20).flat_map(|power| [10u64.pow(power) - 1, 10u64.pow(power)]) {
            let mut out = BytesMut::new();
            plain_response(&mut out, &ResponseHead::new(StatusCode::OK), len, now);
            let date = String::from_utf8(crate::date::http_date(now).into()).unwrap();
            let head = format!("HTTP/1.1 200 OK\r\ncontent-length: {len}\r\ndate: {date}\r\n\r\n");
            assert_eq!(out, head);
        }
    }
}
