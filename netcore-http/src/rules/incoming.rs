//! From lists of fields to heads (RFC 9113, sections 8.2 and 8.3; RFC 9114, sections 4.2 and 4.3).

use std::fmt;
use std::mem::{replace, take};

use http::uri::Scheme;
use http::{Method, StatusCode, Version};

use super::field::{Field, INVALID_PSEUDO, Role, is_authority};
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
    headers: Headers,
    method: Option<Method>,
    scheme: Option<Scheme>,
    status: Option<StatusCode>,
    /// The path, and then the cookie, whose crumbs are joined for whoever expects HTTP/1's one header.
    text: &'a mut Vec<u8>,
    path_len: usize,
    has_authority: bool,
    has_regular: bool,
    content_length: Option<u64>,
    expectation: Expectation,
    size: usize,
    limit: usize,
    fault: Option<Reason>,
}

impl<'a> FieldSection<'a> {
    /// `scratch` is to be kept from one section to the next. `limit` is the most that names and
    /// values may add up to, with 32 more for each field.
    #[inline]
    pub fn new(scratch: &'a mut Vec<u8>, limit: usize) -> Self {
        scratch.clear();
        Self {
            headers: Headers::new(),
            method: None,
            scheme: None,
            status: None,
            text: scratch,
            path_len: 0,
            has_authority: false,
            has_regular: false,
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
        self.add_field(Field::new(name, value));
    }

    /// Like [`add`](Self::add), for a field that has been examined already.
    #[inline]
    pub fn add_field(&mut self, field: Field<'_>) {
        self.size = self.size.saturating_add(field.size());
        if !self.is_too_large()
            && self.fault.is_none()
            && let Err(reason) = self.take_in(field)
        {
            self.fault = Some(reason);
        }
    }

    #[inline]
    fn take_in(&mut self, field: Field<'_>) -> Result<(), Reason> {
        let value = field.value();
        let is_repeated = match field.role()? {
            Role::Method if value == b"GET" => self.method.replace(Method::GET).is_some(),
            Role::Method => self.method.replace(parse(value)?).is_some(),
            Role::Scheme if value == b"https" => self.scheme.replace(Scheme::HTTPS).is_some(),
            Role::Scheme if value == b"http" => self.scheme.replace(Scheme::HTTP).is_some(),
            Role::Scheme => self.scheme.replace(parse(value)?).is_some(),
            Role::Status => self.status.replace(parse(value)?).is_some(),
            Role::Path => {
                self.text.extend_from_slice(value);
                replace(&mut self.path_len, value.len()) > 0
            }
            Role::Authority => {
                self.headers.push(b"host", value);
                replace(&mut self.has_authority, true)
            }
            role => return self.take_regular(role, field.name(), value),
        };
        if self.has_regular {
            Err("a pseudo-header follows a regular one")
        } else if is_repeated {
            Err("a pseudo-header is repeated")
        } else {
            Ok(())
        }
    }

    #[inline]
    fn take_regular(&mut self, role: Role, name: &[u8], value: &[u8]) -> Result<(), Reason> {
        self.has_regular = true;
        match role {
            Role::Cookie => {
                if self.text.len() > self.path_len {
                    self.text.extend_from_slice(b"; ");
                }
                self.text.extend_from_slice(value);
                return Ok(());
            }
            Role::Host => match self.headers.get("host") {
                Some(known) if self.has_authority && known.eq_ignore_ascii_case(value) => {
                    return Ok(());
                }
                None if is_authority(value) => {}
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
        self.headers.push(name, value);
        Ok(())
    }

    #[inline]
    fn finish(&mut self) -> Result<(), Malformed> {
        if self.is_too_large() {
            return Err(Malformed("the header list is over the limit"));
        } else if let Some(reason) = self.fault {
            return Err(Malformed(reason));
        } else if self.text.len() > self.path_len {
            self.headers.push(b"cookie", self.text[self.path_len..].trim_ascii_end());
            self.text.truncate(self.path_len);
            self.text.shrink_to(KEPT_SCRATCH);
        }
        Ok(())
    }

    fn has_request_fields(&self) -> bool {
        self.method.is_some() || self.scheme.is_some() || self.has_authority || self.path_len > 0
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
        match (method == Method::CONNECT, self.scheme.is_some(), self.path_len > 0) {
            (false, true, true) => {}
            (true, false, false) if self.has_authority => {
                self.text.extend(self.headers.get("host").unwrap_or_default())
            }
            _ => {
                return Err(Malformed(
                    "a request needs :scheme and :path, but CONNECT only :authority",
                ));
            }
        }
        let headers = take(&mut self.headers);
        let mut head = RequestHead::from_parts(method, &self.text, version, headers)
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

#[inline(never)]
fn parse<'a, T: TryFrom<&'a [u8]>>(value: &'a [u8]) -> Result<T, Reason> {
    T::try_from(value).ok().filter(|_| !value.is_empty()).ok_or(INVALID_PSEUDO)
}

impl fmt::Debug for FieldSection<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FieldSection").field("headers", &self.headers).finish_non_exhaustive()
    }
}
