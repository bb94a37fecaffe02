//! One field that a peer has sent, and what can be told of it alone (RFC 9113, sections 8.2 and
//! 8.3; RFC 9114, sections 4.2 and 4.3).

use std::fmt;

use super::outgoing::is_connection_specific;
use super::packing::field_size;
use crate::syntax;

pub(super) const INVALID_PSEUDO: &str = "a pseudo-header is unknown or has an invalid value";

/// What a name means.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Method,
    Scheme,
    Status,
    Path,
    Authority,
    Cookie,
    Host,
    ContentLength,
    Expect,
    /// It may have only one value.
    Te,
    Other,
    /// No value makes it valid.
    Forbidden,
}

impl Role {
    fn of(name: &[u8]) -> Self {
        match name {
            b":method" => Self::Method,
            b":scheme" => Self::Scheme,
            b":status" => Self::Status,
            b":path" => Self::Path,
            b":authority" => Self::Authority,
            b"cookie" => Self::Cookie,
            b"host" => Self::Host,
            b"content-length" => Self::ContentLength,
            b"expect" => Self::Expect,
            b"te" => Self::Te,
            _ if is_name(name) && !is_connection_specific(name, b"") => Self::Other,
            _ => Self::Forbidden,
        }
    }

    #[inline]
    fn admits(self, value: &[u8]) -> bool {
        match self {
            // They are checked as they are parsed.
            Self::Method | Self::Scheme | Self::Status => true,
            Self::Path => matches!(value, [b'/', ..] | b"*"),
            Self::Authority => is_authority(value),
            Self::Te => !is_connection_specific(b"te", value),
            Self::Forbidden => false,
            _ => syntax::is_field_value(value) && is_trimmed(value),
        }
    }
}

/// A name and a value that have been examined, so that one which a table [keeps](KeptField) is
/// examined only once. A [`FieldSection`](super::FieldSection) refuses it if it is not valid.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    name: &'a [u8],
    value: &'a [u8],
    role: Role,
    is_valid: bool,
}

impl<'a> Field<'a> {
    /// Examines both.
    pub fn new(name: &'a [u8], value: &'a [u8]) -> Self {
        let role = Role::of(name);
        Self { name, value, role, is_valid: role.admits(value) }
    }

    /// A field of the same name. Only `value` is examined.
    #[inline]
    #[must_use]
    pub fn with_value(self, value: &'a [u8]) -> Self {
        Self { value, is_valid: self.role.admits(value), ..self }
    }

    /// The name.
    #[inline]
    pub fn name(self) -> &'a [u8] {
        self.name
    }

    /// The value.
    #[inline]
    pub fn value(self) -> &'a [u8] {
        self.value
    }

    /// Its [`field_size`].
    #[inline]
    pub fn size(self) -> usize {
        field_size(self.name, self.value)
    }

    /// What it means, or why it is not valid.
    #[inline]
    pub(super) fn role(self) -> Result<Role, &'static str> {
        if self.is_valid { Ok(self.role) } else { Err(explain(self.name, self.value)) }
    }
}

#[cold]
fn explain(name: &[u8], value: &[u8]) -> &'static str {
    if name.starts_with(b":") {
        INVALID_PSEUDO
    } else if !is_name(name) {
        "a field name has upper-case letters, or is no token"
    } else if !syntax::is_field_value(value) {
        "a field value has a control character"
    } else if !is_trimmed(value) {
        "a field value starts or ends with white space"
    } else {
        "a field belongs to HTTP/1 connections"
    }
}

/// A copy of a [`Field`], for a dynamic table.
pub struct KeptField {
    text: Box<[u8]>,
    name_len: usize,
    role: Role,
    is_valid: bool,
}

impl KeptField {
    /// The field.
    #[inline]
    pub fn get(&self) -> Field<'_> {
        let (name, value) = self.text.split_at(self.name_len);
        Field { name, value, role: self.role, is_valid: self.is_valid }
    }
}

impl From<Field<'_>> for KeptField {
    fn from(Field { name, value, role, is_valid }: Field<'_>) -> Self {
        Self { text: [name, value].concat().into(), name_len: name.len(), role, is_valid }
    }
}

/// The value is left out, since it may be a credential.
impl fmt::Debug for Field<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Field({})", self.name.escape_ascii())
    }
}

impl fmt::Debug for KeptField {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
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
fn is_made_of(set: &[bool; 256], text: &[u8]) -> bool {
    let all = |bytes: &[u8]| bytes.iter().fold(true, |all, &byte| all & set[usize::from(byte)]);
    let (fours, rest) = text.as_chunks::<4>();
    !text.is_empty() && fours.iter().all(|four| all(four)) && all(rest)
}

fn is_name(text: &[u8]) -> bool {
    is_made_of(&NAME, text)
}

pub(super) fn is_authority(text: &[u8]) -> bool {
    is_made_of(&AUTHORITY, text)
}

fn is_trimmed(value: &[u8]) -> bool {
    ![value.first(), value.last()].into_iter().flatten().any(u8::is_ascii_whitespace)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_a_token_with_no_upper_case_letter() {
        for byte in 0..=u8::MAX {
            let expected = syntax::is_token(&[byte]) && !byte.is_ascii_uppercase();
            assert_eq!(is_name(&[byte]), expected, "{byte}");
        }
    }

    #[test]
    fn a_kept_field_keeps_its_verdict_and_another_value_gets_its_own() {
        for (name, good, bad) in
            [("a", "b", "b\n"), ("te", "trailers", "gzip"), (":path", "/", "a")]
        {
            for (first, second) in [(good, bad), (bad, good)] {
                let kept = KeptField::from(Field::new(name.as_bytes(), first.as_bytes()));
                let verdicts = [kept.get(), kept.get().with_value(second.as_bytes())];
                assert_eq!(verdicts.map(|f| f.role().is_ok()), [first == good, second == good]);
            }
        }
        assert!(Field::new(b"Upper", b"").with_value(b"a").role().is_err());
    }
}
