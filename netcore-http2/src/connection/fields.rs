//! Between lists of fields and HTTP heads (RFC 9113, sections 8.2 and 8.3).

use std::mem::take;
use std::str::FromStr;

use bytes::BytesMut;
use netcore_http::{
    Header, Headers, Method, RequestHead, ResponseHead, Scheme, StatusCode, Version,
};

use crate::hpack::{Encoder, field_size};

/// Why a message is malformed.
pub(super) type Malformed = &'static str;

/// Section 8.2.2: these mean something on one HTTP/1 connection only.
#[inline]
fn is_connection_specific(name: &[u8], value: &[u8]) -> bool {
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

/// Collects one header block as it is decoded. After a fault it only counts.
pub(super) struct Fields<'a> {
    headers: Headers,
    method: Option<Method>,
    scheme: Option<Scheme>,
    status: Option<StatusCode>,
    path: &'a mut Vec<u8>,
    has_authority: bool,
    has_regular: bool,
    /// Section 8.2.3: crumbs are joined for whoever expects HTTP/1's one header.
    cookie: Vec<u8>,
    pub(super) content_length: Option<u64>,
    pub(super) expects_continue: bool,
    room: Option<usize>,
    fault: Option<Malformed>,
}

impl<'a> Fields<'a> {
    #[inline]
    pub(super) fn new(path: &'a mut Vec<u8>, limit: usize) -> Self {
        path.clear();
        Self {
            headers: Headers::new(),
            method: None,
            scheme: None,
            status: None,
            path,
            has_authority: false,
            has_regular: false,
            cookie: Vec::new(),
            content_length: None,
            expects_continue: false,
            room: Some(limit),
            fault: None,
        }
    }

    pub(super) fn is_too_large(&self) -> bool {
        self.room.is_none()
    }

    #[inline]
    pub(super) fn add(&mut self, name: &[u8], value: &[u8]) {
        self.room = self.room.and_then(|room| room.checked_sub(field_size(name, value)));
        if self.room.is_some() && self.fault.is_none() {
            self.fault = match name {
                [b':', pseudo @ ..] => self.add_pseudo(pseudo, value).err(),
                _ => self.add_regular(name, value).err(),
            };
        }
    }

    fn add_pseudo(&mut self, name: &[u8], value: &[u8]) -> Result<(), Malformed> {
        const INVALID: Malformed = "a pseudo-header is unknown or has an invalid value";
        let repeated = match name {
            _ if self.has_regular => return Err("a pseudo-header follows a regular one"),
            b"method" if value == b"GET" => self.method.replace(Method::GET).is_some(),
            b"method" => self.method.replace(Method::from_bytes(value).or(Err(INVALID))?).is_some(),
            b"scheme" if value == b"https" => self.scheme.replace(Scheme::HTTPS).is_some(),
            b"scheme" if value == b"http" => self.scheme.replace(Scheme::HTTP).is_some(),
            b"scheme" if !value.is_empty() => {
                self.scheme.replace(Scheme::try_from(value).or(Err(INVALID))?).is_some()
            }
            b"status" => {
                self.status.replace(StatusCode::from_bytes(value).or(Err(INVALID))?).is_some()
            }
            b"path" if matches!(value, [b'/', ..] | b"*") => {
                self.path.extend_from_slice(value);
                self.path.len() > value.len()
            }
            b"authority" if is_authority(value) => {
                self.headers.append("host", value).or(Err(INVALID))?;
                std::mem::replace(&mut self.has_authority, true)
            }
            _ => return Err(INVALID),
        };
        if repeated { Err("a pseudo-header is repeated") } else { Ok(()) }
    }

    fn add_regular(&mut self, name: &[u8], value: &[u8]) -> Result<(), Malformed> {
        self.has_regular = true;
        if !all_in(&NOT_UPPER_CASE, name) {
            return Err("a field name has upper-case letters");
        } else if value.trim_ascii().len() != value.len() {
            return Err("a field value starts or ends with white space");
        } else if is_connection_specific(name, value) {
            return Err("a field belongs to HTTP/1 connections");
        }
        match name {
            b"cookie" => {
                let separator = if self.cookie.is_empty() { "" } else { "; " };
                self.cookie.extend(separator.bytes().chain(value.iter().copied()));
                return Ok(());
            }
            b"host" => match self.headers.get("host") {
                Some(known) if self.has_authority && known.eq_ignore_ascii_case(value) => {
                    return Ok(());
                }
                None if is_authority(value) => {}
                _ => return Err("Host is invalid, or disagrees with :authority"),
            },
            b"content-length" => {
                let length = decimal(value).ok_or("Content-Length is no number")?;
                if self.content_length.replace(length).is_some_and(|earlier| earlier != length) {
                    return Err("Content-Length has several values");
                }
            }
            b"expect" => self.expects_continue = value.eq_ignore_ascii_case(b"100-continue"),
            _ => {}
        }
        self.headers.append(name, value).or(Err("a field has a character that is not allowed"))
    }

    fn finish(&mut self) -> Result<(), Malformed> {
        if !self.cookie.is_empty() {
            self.headers
                .append("cookie", &self.cookie)
                .or(Err("a cookie has a character that is not allowed"))?;
        }
        self.fault.map_or(Ok(()), Err)
    }

    fn has_request_fields(&self) -> bool {
        self.method.is_some()
            || self.scheme.is_some()
            || self.has_authority
            || !self.path.is_empty()
    }

    #[inline]
    pub(super) fn take_request(&mut self) -> Result<RequestHead, Malformed> {
        self.finish()?;
        let method = self
            .method
            .take()
            .filter(|_| self.status.is_none())
            .ok_or("a request needs :method, and no :status")?;
        match (method == Method::CONNECT, self.scheme.is_some(), !self.path.is_empty()) {
            (false, true, true) => {}
            (true, false, false) if self.has_authority => {
                self.path.extend(self.headers.get("host").unwrap_or_default())
            }
            _ => return Err("a request needs :scheme and :path, but CONNECT only :authority"),
        }
        let headers = take(&mut self.headers);
        let mut head = RequestHead::from_parts(method, &self.path, Version::HTTP_2, headers)
            .or(Err(":path is malformed"))?;
        head.set_scheme(self.scheme.take());
        Ok(head)
    }

    pub(super) fn take_response(&mut self) -> Result<ResponseHead, Malformed> {
        self.finish()?;
        let status = self.status.filter(|status| {
            *status != StatusCode::SWITCHING_PROTOCOLS && !self.has_request_fields()
        });
        let status = status
            .ok_or("a response needs a :status other than 101, and no other pseudo-header")?;
        Ok(ResponseHead::from_parts(status, Version::HTTP_2, take(&mut self.headers)))
    }

    pub(super) fn take_trailers(&mut self) -> Result<Headers, Malformed> {
        self.finish()?;
        if self.status.is_some() || self.has_request_fields() {
            return Err("trailers have a pseudo-header");
        }
        Ok(take(&mut self.headers))
    }
}

/// The bytes from `first` to `last`, without those in `except`.
const fn byte_set(first: u8, last: u8, except: &[u8]) -> [bool; 256] {
    let (mut set, mut at) = ([false; 256], first as usize);
    while at <= last as usize {
        set[at] = true;
        at += 1;
    }
    at = 0;
    while at < except.len() {
        set[except[at] as usize] = false;
        at += 1;
    }
    set
}

static AUTHORITY: [bool; 256] = byte_set(b'!', b'~', br#"@/\?#"<>"#);
static NOT_UPPER_CASE: [bool; 256] = byte_set(0, u8::MAX, b"ABCDEFGHIJKLMNOPQRSTUVWXYZ");

/// It branches once for every four bytes.
#[inline]
fn all_in(set: &[bool; 256], text: &[u8]) -> bool {
    let all = |bytes: &[u8]| bytes.iter().fold(true, |all, &byte| all & set[usize::from(byte)]);
    let (fours, rest) = text.as_chunks::<4>();
    fours.iter().all(|four| all(four)) && all(rest)
}

fn is_authority(text: &[u8]) -> bool {
    !text.is_empty() && all_in(&AUTHORITY, text)
}

fn decimal(text: &[u8]) -> Option<u64> {
    u64::from_str(str::from_utf8(text).ok().filter(|text| !text.starts_with('+'))?).ok()
}

/// Encodes the fields that HTTP/2 can carry, but for those that `skip` picks.
#[inline]
pub(super) fn encode_headers(
    encoder: &mut Encoder,
    headers: &Headers,
    out: &mut BytesMut,
    mut skip: impl FnMut(Header<'_>) -> bool,
) {
    for header in headers {
        let (name, value) = (header.name_bytes(), header.value());
        if !is_connection_specific(name, value) && !skip(header) {
            encoder.encode(name, value, out);
        }
    }
}

/// Encodes all of a request's head but its length.
pub(super) fn encode_request(
    encoder: &mut Encoder,
    head: &RequestHead,
    default_scheme: &Scheme,
    out: &mut BytesMut,
) {
    encoder.encode(b":method", head.method().as_str().as_bytes(), out);
    if head.method() == Method::CONNECT {
        encoder.encode(b":authority", head.target().as_bytes(), out);
    } else {
        encoder.encode(
            b":scheme",
            head.scheme().unwrap_or(default_scheme).as_str().as_bytes(),
            out,
        );
        encoder.encode(b":authority", head.host().unwrap_or_default().as_bytes(), out);
        encoder.encode(b":path", head.target().as_bytes(), out);
    }
    encode_headers(encoder, head.headers(), out, |header| {
        header.is("host") || header.is("content-length")
    });
}
