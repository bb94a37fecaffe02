//! From lists of fields to heads (RFC 9113, sections 8.2 and 8.3; RFC 9114, sections 4.2 and 4.3).

use std::fmt;
use std::mem::take;

use http::uri::Scheme;
use http::{Method, StatusCode, Version};

use super::outgoing::is_connection_specific;
use super::packing::field_size;
use crate::{Headers, RequestHead, ResponseHead, syntax};

/// Why a field section is malformed. Its text never repeats what the peer sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(&'static str);

impl Malformed {
    /// The text.
    pub fn reason(self) -> &'static str {
        self.0
    }
}

/// What a request's `Expect` asks for (RFC 9110, section 10.1.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Expectation {
    /// Nothing.
    #[default]
    None,
    /// `100 Continue`, before the body is sent.
    Continue,
    /// Something else, to which the answer is 417.
    Unknown,
}

impl Expectation {
    pub(crate) fn note(&mut self, value: &[u8]) {
        for member in syntax::list(value) {
            let is_known = member.eq_ignore_ascii_case(b"100-continue");
            *self = (*self).max(if is_known { Self::Continue } else { Self::Unknown });
        }
    }
}

type Reason = &'static str;

/// Collects a head or trailers field by field, as HPACK or QPACK decodes them. After a fault it only
/// counts, so the decoder can go on to the end and keep its table in step.
pub struct FieldSection<'a> {
    headers: Headers,
    method: Option<Method>,
    scheme: Option<Scheme>,
    status: Option<StatusCode>,
    path: &'a mut Vec<u8>,
    has_authority: bool,
    has_regular: bool,
    /// Crumbs are joined for whoever expects HTTP/1's one header.
    cookie: Vec<u8>,
    content_length: Option<u64>,
    expectation: Expectation,
    room: Option<usize>,
    fault: Option<Reason>,
}

impl<'a> FieldSection<'a> {
    /// `path` is scratch space, to be kept from one section to the next. `limit` is the most that
    /// names and values may add up to, with 32 more for each field.
    #[inline]
    pub fn new(path: &'a mut Vec<u8>, limit: usize) -> Self {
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
            expectation: Expectation::None,
            // Offsets into headers have 32 bits.
            room: Some(limit.min(1 << 31)),
            fault: None,
        }
    }

    /// The `Content-Length`, if there is one.
    #[inline]
    pub fn content_length(&self) -> Option<u64> {
        self.content_length
    }

    /// What `Expect` asks for.
    #[inline]
    pub fn expectation(&self) -> Expectation {
        self.expectation
    }

    /// Whether it is over its limit. Nothing can be taken from it then.
    #[inline]
    pub fn is_too_large(&self) -> bool {
        self.room.is_none()
    }

    /// Takes the next field.
    #[inline]
    pub fn add(&mut self, name: &[u8], value: &[u8]) {
        self.room = self.room.and_then(|room| room.checked_sub(field_size(name, value)));
        if self.room.is_some() && self.fault.is_none() {
            self.fault = match name {
                [b':', pseudo @ ..] => self.add_pseudo(pseudo, value).err(),
                _ => self.add_regular(name, value).err(),
            };
        }
    }

    fn add_pseudo(&mut self, name: &[u8], value: &[u8]) -> Result<(), Reason> {
        const INVALID: Reason = "a pseudo-header is unknown or has an invalid value";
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
                self.keep(b"host", value);
                std::mem::replace(&mut self.has_authority, true)
            }
            _ => return Err(INVALID),
        };
        if repeated { Err("a pseudo-header is repeated") } else { Ok(()) }
    }

    fn add_regular(&mut self, name: &[u8], value: &[u8]) -> Result<(), Reason> {
        self.has_regular = true;
        if name.is_empty() || !all_in(&NAME, name) {
            return Err("a field name has upper-case letters, or is no token");
        } else if !syntax::is_field_value(value) {
            return Err("a field value has a control character");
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
                let length = syntax::decimal(value).ok_or("Content-Length is no number")?;
                if self.content_length.replace(length).is_some_and(|earlier| earlier != length) {
                    return Err("Content-Length has several values");
                }
            }
            b"expect" => self.expectation.note(value),
            _ => {}
        }
        self.keep(name, value);
        Ok(())
    }

    /// Both are valid. One copy of this costs fewer instructions than one at each call.
    #[inline(never)]
    fn keep(&mut self, name: &[u8], value: &[u8]) {
        self.headers.push(name, value);
    }

    #[inline]
    fn finish(&mut self) -> Result<(), Malformed> {
        if self.is_too_large() {
            return Err(Malformed("the header list is over the limit"));
        } else if !self.cookie.is_empty() {
            self.headers
                .append("cookie", &self.cookie)
                .or(Err(Malformed("a cookie has a character that is not allowed")))?;
        }
        self.fault.map_or(Ok(()), |reason| Err(Malformed(reason)))
    }

    fn has_request_fields(&self) -> bool {
        self.method.is_some()
            || self.scheme.is_some()
            || self.has_authority
            || !self.path.is_empty()
    }

    /// The section as a request. `:authority` becomes its `Host`.
    ///
    /// # Errors
    /// If it is no valid one.
    #[inline]
    pub fn take_request(&mut self, version: Version) -> Result<RequestHead, Malformed> {
        self.finish()?;
        let method = self
            .method
            .take()
            .filter(|_| self.status.is_none())
            .ok_or(Malformed("a request needs :method, and no :status"))?;
        match (method == Method::CONNECT, self.scheme.is_some(), !self.path.is_empty()) {
            (false, true, true) => {}
            (true, false, false) if self.has_authority => {
                self.path.extend(self.headers.get("host").unwrap_or_default())
            }
            _ => {
                return Err(Malformed(
                    "a request needs :scheme and :path, but CONNECT only :authority",
                ));
            }
        }
        let headers = take(&mut self.headers);
        let mut head = RequestHead::from_parts(method, &self.path, version, headers)
            .or(Err(Malformed(":path is malformed")))?;
        head.report_scheme(self.scheme.take());
        Ok(head)
    }

    /// The section as a response, interim or final.
    ///
    /// # Errors
    /// If it is no valid one.
    pub fn take_response(&mut self, version: Version) -> Result<ResponseHead, Malformed> {
        self.finish()?;
        let status = self.status.filter(|status| {
            *status != StatusCode::SWITCHING_PROTOCOLS && !self.has_request_fields()
        });
        let status = status.ok_or(Malformed(
            "a response needs a :status other than 101, and no other pseudo-header",
        ))?;
        Ok(ResponseHead::from_parts(status, version, take(&mut self.headers)))
    }

    /// The section as trailers.
    ///
    /// # Errors
    /// If they are not valid.
    pub fn take_trailers(&mut self) -> Result<Headers, Malformed> {
        self.finish()?;
        if self.status.is_some() || self.has_request_fields() {
            return Err(Malformed("trailers have a pseudo-header"));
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
/// The characters of a token, in lower case.
static NAME: [bool; 256] = byte_set(b'!', b'~', br#""(),/:;<=>?@[\]{}ABCDEFGHIJKLMNOPQRSTUVWXYZ"#);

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

impl fmt::Debug for FieldSection<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FieldSection").field("headers", &self.headers).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_a_token_with_no_upper_case_letter() {
        for byte in 0..=u8::MAX {
            let expected = syntax::is_token(&[byte]) && !byte.is_ascii_uppercase();
            assert_eq!(NAME[usize::from(byte)], expected, "{byte}");
        }
    }
}
