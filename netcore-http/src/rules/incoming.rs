//! From lists of fields to heads (RFC 9113, sections 8.2 and 8.3; RFC 9114, sections 4.2 and 4.3).

use std::fmt;
use std::mem::take;

use http::uri::Scheme;
use http::{Method, StatusCode, Version};

use super::field::{Field, INVALID_PSEUDO, Role, explain, is_authority};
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

/// The most scratch space that a long cookie leaves behind.
const KEPT_SCRATCH: usize = 1024;

/// Collects a head or trailers field by field, as HPACK or QPACK decodes them. After a fault it only
/// counts, so the decoder can go on to the end and keep its table in step.
pub struct FieldSection<'a> {
    /// A request's fields go straight to where they will stay. Other sections use only its headers.
    head: Option<RequestHead>,
    status: Option<StatusCode>,
    seen: Seen,
    /// Crumbs are joined for whoever expects HTTP/1's one header.
    cookie: &'a mut Vec<u8>,
    content_length: Option<u64>,
    expectation: Expectation,
    size: usize,
    limit: usize,
    fault: Option<Reason>,
}

/// A set of the bits below.
type Seen = u8;

const METHOD: Seen = 1 << 0;
const SCHEME: Seen = 1 << 1;
const PATH: Seen = 1 << 2;
const AUTHORITY: Seen = 1 << 3;
const STATUS: Seen = 1 << 4;
const PSEUDO: Seen = METHOD | SCHEME | PATH | AUTHORITY | STATUS;
const REGULAR: Seen = 1 << 5;
/// The path is `*`, which only some methods allow.
const ASTERISK: Seen = 1 << 6;

const BAD_PATH: Reason = ":path is malformed";

impl<'a> FieldSection<'a> {
    /// `scratch` is to be kept from one section to the next. `limit` is the most that names and
    /// values may add up to, with 32 more for each field.
    #[inline]
    pub fn new(scratch: &'a mut Vec<u8>, limit: usize) -> Self {
        scratch.clear();
        Self {
            head: None,
            status: None,
            seen: 0,
            cookie: scratch,
            content_length: None,
            expectation: Expectation::None,
            size: 0,
            // Offsets into headers have 32 bits.
            limit: limit.min(1 << 31),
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
        self.size > self.limit
    }

    /// Takes the next field.
    pub fn add(&mut self, name: &[u8], value: &[u8]) {
        if self.admits(field_size(name, value)) {
            let taken = self.take_in(Role::of(name).with_value(value), name, value);
            self.fault = taken.err();
        }
    }

    /// Like [`add`](Self::add), for a field that has been examined already.
    #[inline]
    pub fn add_field(&mut self, field: &Field) {
        if !self.admits(field.size()) {
            return;
        }
        let taken = match field.role() {
            Role::Other => {
                self.seen |= REGULAR;
                return field.add_to(self.headers());
            }
            Role::Authority => {
                field.add_to(self.headers());
                self.note_pseudo(AUTHORITY)
            }
            Role::Get => self.note_pseudo(METHOD),
            Role::Http => self.take_scheme(Scheme::HTTP),
            Role::Https => self.take_scheme(Scheme::HTTPS),
            role => self.take_in(role, field.name(), field.value()),
        };
        if let Err(reason) = taken {
            self.fault = Some(reason);
        }
    }

    /// Counts a field, and returns whether it is still wanted.
    #[inline]
    fn admits(&mut self, size: usize) -> bool {
        self.size = self.size.saturating_add(size);
        !self.is_too_large() && self.fault.is_none()
    }

    fn take_in(&mut self, role: Role, name: &[u8], value: &[u8]) -> Result<(), Reason> {
        let head = self.head.get_or_insert_with(RequestHead::blank);
        let pseudo = match role {
            Role::Invalid => return Err(explain(name, value)),
            Role::Get => METHOD,
            Role::Method => {
                head.set_method(parse(value)?);
                METHOD
            }
            Role::Http => return self.take_scheme(Scheme::HTTP),
            Role::Https => return self.take_scheme(Scheme::HTTPS),
            Role::Scheme => return self.take_scheme(parse(value)?),
            Role::Path if value == b"*" => PATH | ASTERISK,
            Role::Path => head.set_target(value).map(|()| PATH).or(Err(BAD_PATH))?,
            Role::Authority => {
                head.headers_mut().push(b"host", value);
                AUTHORITY
            }
            Role::Status => {
                self.status = Some(parse(value)?);
                STATUS
            }
            role => {
                self.seen |= REGULAR;
                if self.note(role, value)? {
                    self.headers().push(name, value);
                }
                return Ok(());
            }
        };
        self.note_pseudo(pseudo)
    }

    #[inline]
    fn take_scheme(&mut self, scheme: Scheme) -> Result<(), Reason> {
        self.head.get_or_insert_with(RequestHead::blank).report_scheme(Some(scheme));
        self.note_pseudo(SCHEME)
    }

    #[inline]
    fn note_pseudo(&mut self, pseudo: Seen) -> Result<(), Reason> {
        match self.seen & (pseudo | REGULAR) {
            0 => self.seen |= pseudo,
            REGULAR => return Err("a pseudo-header follows a regular one"),
            _ => return Err("a pseudo-header is repeated"),
        }
        Ok(())
    }

    #[inline]
    fn headers(&mut self) -> &mut Headers {
        self.head.get_or_insert_with(RequestHead::blank).headers_mut()
    }

    /// Takes note of a header that means something to a codec. Returns whether it is to be kept.
    fn note(&mut self, role: Role, value: &[u8]) -> Result<bool, Reason> {
        match role {
            Role::Cookie => {
                if !self.cookie.is_empty() {
                    self.cookie.extend_from_slice(b"; ");
                }
                self.cookie.extend_from_slice(value);
                return Ok(false);
            }
            Role::Host => match (self.seen & AUTHORITY, self.headers().get("host")) {
                (AUTHORITY, Some(known)) if known.eq_ignore_ascii_case(value) => return Ok(false),
                (_, None) if is_authority(value) => {}
                _ => return Err("Host is invalid, or disagrees with :authority"),
            },
            Role::ContentLength => {
                let length = syntax::decimal(value).ok_or("Content-Length is no number")?;
                if self.content_length.replace(length).is_some_and(|earlier| earlier != length) {
                    return Err("Content-Length has several values");
                }
            }
            Role::Expect => self.expectation.note(value),
            _ => {}
        }
        Ok(true)
    }

    #[inline]
    fn finish(&mut self) -> Result<RequestHead, Malformed> {
        if self.is_too_large() {
            return Err(Malformed("the header list is over the limit"));
        } else if let Some(reason) = self.fault {
            return Err(Malformed(reason));
        }
        let mut head = self.head.take().unwrap_or_else(RequestHead::blank);
        if !self.cookie.is_empty() {
            head.headers_mut().push(b"cookie", self.cookie.trim_ascii_end());
            self.cookie.clear();
            self.cookie.shrink_to(KEPT_SCRATCH);
        }
        Ok(head)
    }

    /// The section as a request. `:authority` becomes its `Host`.
    ///
    /// # Errors
    /// If it is no valid one.
    #[inline]
    pub fn take_request(&mut self, version: Version) -> Result<RequestHead, Malformed> {
        let (mut head, seen) = (self.finish()?, take(&mut self.seen));
        if seen & (METHOD | STATUS) != METHOD {
            return Err(Malformed("a request needs :method, and no :status"));
        }
        head.set_version(version);
        let is_connect = head.method() == Method::CONNECT;
        let target = if is_connect && seen & PSEUDO == METHOD | AUTHORITY {
            head.headers().get("host").unwrap_or_default().to_vec()
        } else if is_connect || seen & (SCHEME | PATH) != SCHEME | PATH {
            return Err(Malformed(
                "a request needs :scheme and :path, but CONNECT only :authority",
            ));
        } else if seen & ASTERISK != 0 {
            b"*".into()
        } else {
            return Ok(head);
        };
        head.set_target(target).map(|()| head).or(Err(Malformed(BAD_PATH)))
    }

    /// The section as a response, interim or final.
    ///
    /// # Errors
    /// If it is no valid one.
    pub fn take_response(&mut self, version: Version) -> Result<ResponseHead, Malformed> {
        let headers = take(self.finish()?.headers_mut());
        let status = self.status.filter(|status| {
            *status != StatusCode::SWITCHING_PROTOCOLS && self.seen & PSEUDO == STATUS
        });
        let status = status.ok_or(Malformed(
            "a response needs a :status other than 101, and no other pseudo-header",
        ))?;
        Ok(ResponseHead::from_parts(status, version, headers))
    }

    /// The section as trailers.
    ///
    /// # Errors
    /// If they are not valid.
    pub fn take_trailers(&mut self) -> Result<Headers, Malformed> {
        let headers = take(self.finish()?.headers_mut());
        if self.seen & PSEUDO != 0 {
            return Err(Malformed("trailers have a pseudo-header"));
        }
        Ok(headers)
    }
}

#[inline(never)]
fn parse<'a, T: TryFrom<&'a [u8]>>(value: &'a [u8]) -> Result<T, Reason> {
    T::try_from(value).ok().filter(|_| !value.is_empty()).ok_or(INVALID_PSEUDO)
}

impl fmt::Debug for FieldSection<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FieldSection").field("size", &self.size).finish_non_exhaustive()
    }
}
