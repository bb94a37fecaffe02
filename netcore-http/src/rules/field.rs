//! One field that a peer has sent, and what can be told of it alone (RFC 9113, sections 8.2 and
//! 8.3; RFC 9114, sections 4.2 and 4.3).

use std::fmt;

use super::outgoing::is_connection_specific;
use super::packing::{Unreadable, field_size, take_string};
use crate::{Headers, syntax};

pub(super) const INVALID_PSEUDO: &str = "a pseudo-header is unknown or has an invalid value";

const SEPARATOR: &[u8] = b": ";
const AUTHORITY_NAME: &[u8] = b":authority";

/// What a name means, or a whole field.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Role {
    Method,
    /// The usual method and schemes, which need no parsing.
    Get,
    Http,
    Https,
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
    #[default]
    Invalid,
}

impl Role {
    pub(super) fn of(name: &[u8]) -> Self {
        match name {
            b":method" => Self::Method,
            b":scheme" => Self::Scheme,
            b":status" => Self::Status,
            b":path" => Self::Path,
            AUTHORITY_NAME => Self::Authority,
            b"cookie" => Self::Cookie,
            b"host" => Self::Host,
            b"content-length" => Self::ContentLength,
            b"expect" => Self::Expect,
            b"te" => Self::Te,
            _ if is_name(name) && !is_connection_specific(name, b"") => Self::Other,
            _ => Self::Invalid,
        }
    }

    /// That of a field whose name has this role.
    #[inline]
    pub(super) fn with_value(self, value: &[u8]) -> Self {
        let is_valid = match (self, value) {
            (Self::Method, b"GET") => return Self::Get,
            (Self::Scheme, b"http") => return Self::Http,
            (Self::Scheme, b"https") => return Self::Https,
            // They are checked as they are parsed.
            (Self::Method | Self::Scheme | Self::Status, _) => true,
            (Self::Path, _) => matches!(value, [b'/', ..] | b"*"),
            (Self::Authority, _) => is_authority(value),
            (Self::Te, _) => !is_connection_specific(b"te", value),
            _ => syntax::is_field_value(value) && is_trimmed(value),
        };
        if is_valid { self } else { Self::Invalid }
    }
}

/// A name and a value that have been examined, so that one which a table keeps is examined only
/// once. A [`FieldSection`](super::FieldSection) refuses it if it is not valid.
///
/// A decoder keeps one to read its literals into, and puts clones of that in its table.
#[derive(Clone, Default)]
pub struct Field {
    /// The name, the separator and the value, as headers store them: `:authority` is `host`.
    line: Vec<u8>,
    name_len: usize,
    size: usize,
    name_role: Role,
    role: Role,
}

impl Field {
    /// Examines both.
    pub fn new(name: &[u8], value: &[u8]) -> Self {
        let mut this = Self { line: name.into(), ..Self::default() };
        this.examine_name();
        this.line.extend_from_slice(value);
        this.examine_value();
        this
    }

    /// Becomes the field whose name and value are the next two [strings](take_string) of `input`.
    /// `prefix_bits` are those of the name.
    ///
    /// # Errors
    /// If either is cut short or malformed. The field is then no valid one.
    pub fn read(&mut self, input: &mut &[u8], prefix_bits: u8) -> Result<(), Unreadable> {
        self.clear();
        take_string(input, prefix_bits, &mut self.line)?;
        self.examine_name();
        self.read_value(input)
    }

    /// Like [`read`](Self::read), for a value alone, which gets the name of `named`.
    ///
    /// # Errors
    /// As for `read`.
    pub fn read_as(&mut self, named: &Self, input: &mut &[u8]) -> Result<(), Unreadable> {
        self.clear();
        self.line.extend_from_slice(named.line.get(..named.value_start()).unwrap_or(SEPARATOR));
        (self.name_len, self.name_role) = (named.name_len, named.name_role);
        self.read_value(input)
    }

    fn clear(&mut self) {
        self.line.clear();
        (self.name_len, self.name_role, self.role) = (0, Role::Invalid, Role::Invalid);
    }

    /// The line has only the name so far.
    fn examine_name(&mut self) {
        self.name_role = Role::of(&self.line);
        if self.name_role == Role::Authority {
            b"host"[..].clone_into(&mut self.line);
        }
        self.name_len = self.line.len();
        self.line.extend_from_slice(SEPARATOR);
    }

    #[inline]
    fn read_value(&mut self, input: &mut &[u8]) -> Result<(), Unreadable> {
        take_string(input, 7, &mut self.line).map(|()| self.examine_value())
    }

    #[inline]
    fn examine_value(&mut self) {
        self.size = field_size(self.name(), self.value());
        self.role = self.name_role.with_value(self.value());
    }

    fn value_start(&self) -> usize {
        self.name_len + SEPARATOR.len()
    }

    /// The name.
    #[inline]
    pub fn name(&self) -> &[u8] {
        if self.name_role == Role::Authority { AUTHORITY_NAME } else { &self.line[..self.name_len] }
    }

    /// The value.
    #[inline]
    pub fn value(&self) -> &[u8] {
        self.line.get(self.value_start()..).unwrap_or_default()
    }

    /// Its [`field_size`].
    #[inline]
    pub fn size(&self) -> usize {
        self.size
    }

    /// How much memory it holds.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.line.capacity()
    }

    #[inline]
    pub(super) fn role(&self) -> Role {
        self.role
    }

    /// It is valid, and no pseudo-header but `:authority`.
    #[inline]
    pub(super) fn add_to(&self, headers: &mut Headers) {
        headers.push_line(&self.line, self.name_len);
    }
}

/// Why a field is not valid.
#[cold]
pub(super) fn explain(name: &[u8], value: &[u8]) -> &'static str {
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

/// The value is left out, since it may be a credential.
impl fmt::Debug for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Field({})", self.name().escape_ascii())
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
    fn a_field_that_is_read_again_gets_the_verdict_of_its_new_name_and_value() {
        let mut field = Field::default();
        let mut is_valid = |named: &Field, value: &str| {
            let string = [&[value.len() as u8], value.as_bytes()].concat();
            field.read_as(named, &mut &string[..]).unwrap();
            assert_eq!((field.name(), field.value()), (named.name(), value.as_bytes()));
            field.role != Role::Invalid
        };
        for (name, good, bad) in
            [("a", "b", "b\n"), ("te", "trailers", "gzip"), (":authority", "a", "a/")]
        {
            for (first, second) in [(good, bad), (bad, good)] {
                let named = Field::new(name.as_bytes(), first.as_bytes());
                assert_eq!(is_valid(&named, second), second == good);
            }
        }
        assert!(!is_valid(&Field::new(b"Upper", b""), "a") && !is_valid(&Field::default(), "a"));
    }
}
