//! One header, as a view into the text of them all.

use std::{fmt, slice};

/// Where a field lies in the text. From `start` to `end` it is a valid HTTP/1 header line.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub(super) start: u32,
    pub(super) colon: u32,
    pub(super) value: u32,
    pub(super) end: u32,
}

impl Span {
    #[inline]
    pub(super) fn is(self, text: &[u8], name: &[u8]) -> bool {
        (self.colon - self.start) as usize == name.len() && self.of(text).is(name)
    }

    #[inline]
    pub(super) fn of(self, text: &[u8]) -> Header<'_> {
        Header {
            line: &text[self.start as usize..self.end as usize],
            colon: self.colon - self.start,
            value: self.value - self.start,
        }
    }
}

/// One of [`Headers`](super::Headers). Its `Debug` form hides credentials and cookies.
#[derive(Clone, Copy)]
pub struct Header<'a> {
    line: &'a [u8],
    colon: u32,
    value: u32,
}

impl<'a> Header<'a> {
    /// The name, in the case that it was given in. Compare it with [`is`](Self::is).
    #[inline]
    pub fn name(self) -> &'a str {
        str::from_utf8(self.name_bytes()).expect("a name is a token")
    }

    /// The [`name`](Self::name) as bytes, which costs nothing.
    #[inline]
    pub fn name_bytes(self) -> &'a [u8] {
        &self.line[..self.colon as usize]
    }

    /// Whether it is called `name`, in any case.
    #[inline]
    pub fn is(self, name: impl AsRef<[u8]>) -> bool {
        let (own, name) = (self.name_bytes(), name.as_ref());
        own.len() == name.len() && (own == name || own.eq_ignore_ascii_case(name))
    }

    /// The value.
    #[inline]
    pub fn value(self) -> &'a [u8] {
        &self.line[self.value as usize..]
    }

    /// The HTTP/1 line, without its end.
    #[inline]
    pub(crate) fn line(self) -> &'a [u8] {
        self.line
    }

    /// The value, if it is UTF-8.
    pub fn value_str(self) -> Option<&'a str> {
        str::from_utf8(self.value()).ok()
    }
}

impl fmt::Debug for Header<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SECRET: [&str; 4] = ["authorization", "proxy-authorization", "cookie", "set-cookie"];
        if SECRET.iter().any(|name| self.is(name)) {
            write!(f, "{}: (hidden)", self.name())
        } else {
            write!(f, "{}: \"{}\"", self.name(), self.value().escape_ascii())
        }
    }
}

/// The iterator of [`Headers::iter`](super::Headers::iter).
#[derive(Clone)]
pub struct HeaderIter<'a> {
    pub(super) text: &'a [u8],
    pub(super) spans: slice::Iter<'a, Span>,
}

impl<'a> Iterator for HeaderIter<'a> {
    type Item = Header<'a>;

    #[inline]
    fn next(&mut self) -> Option<Header<'a>> {
        self.spans.next().map(|span| span.of(self.text))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.spans.size_hint()
    }
}

impl ExactSizeIterator for HeaderIter<'_> {}

impl fmt::Debug for HeaderIter<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.clone()).finish()
    }
}
