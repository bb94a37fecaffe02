//! Header storage: one block of text, and offsets into it.

use std::{fmt, slice};

use bytes::Bytes;
use smallvec::SmallVec;

use crate::{InvalidMessage, syntax};

/// Where a field lies in the text. From `start` to `end` it is a valid HTTP/1 header line.
#[derive(Clone, Copy)]
struct Span {
    start: u32,
    colon: u32,
    value: u32,
    end: u32,
}

impl Span {
    #[inline]
    fn is(self, text: &[u8], name: &[u8]) -> bool {
        (self.colon - self.start) as usize == name.len() && self.of(text).is(name)
    }

    #[inline]
    fn of(self, text: &[u8]) -> Header<'_> {
        Header {
            line: &text[self.start as usize..self.end as usize],
            colon: self.colon - self.start,
            value: self.value - self.start,
        }
    }
}

#[derive(Clone)]
enum Text {
    /// The head as it was read.
    Shared(Bytes),
    Owned(Vec<u8>),
}

/// Where the headers of a parsed head lie, while its text is still in the input.
pub(crate) struct HeaderIndex(SmallVec<[Span; 4]>);

impl HeaderIndex {
    /// `parsed` points into `text`, which is under 4 GiB, and has no folded line.
    #[inline]
    pub(crate) fn new(text: &[u8], parsed: &[httparse::Header<'_>]) -> Self {
        let offset = |part: &[u8]| (part.as_ptr().addr() - text.as_ptr().addr()) as u32;
        let mut spans = SmallVec::with_capacity(parsed.len());
        for header in parsed {
            let (start, value) = (offset(header.name.as_bytes()), offset(header.value));
            let (colon, end) =
                (start + header.name.len() as u32, value + header.value.len() as u32);
            spans.push(Span { start, colon, value, end });
        }
        Self(spans)
    }

    /// `text` has the same bytes as the one that was indexed.
    #[inline]
    pub(crate) fn into_headers(self, text: Bytes) -> Headers {
        Headers { text: Text::Shared(text), spans: self.0 }
    }
}

/// The headers or the trailers of a message, in order.
///
/// Names are compared without regard to case, and keep the case that they were given in. Pass
/// them as strings or as the constants in [`header`](crate::header). Only what is safe to send
/// can be stored: a name is a token, and a value holds no CR, LF or other control character.
///
/// ```
/// use netcore_http::{Headers, header};
///
/// let mut headers = Headers::new();
/// headers.append("Accept-Encoding", "gzip, br")?;
/// assert_eq!(headers.get_str(header::ACCEPT_ENCODING), Some("gzip, br"));
/// assert!(headers.has_token("accept-encoding", "BR"));
/// assert!(headers.append("location", "/\r\nset-cookie: a=b").is_err());
/// # Ok::<(), netcore::Error>(())
/// ```
#[derive(Clone)]
#[doc(alias = "HttpHeaders", alias = "HeaderMap")]
pub struct Headers {
    text: Text,
    spans: SmallVec<[Span; 4]>,
}

impl Headers {
    /// No headers. It allocates nothing.
    #[inline]
    pub fn new() -> Self {
        Self { text: Text::Owned(Vec::new()), spans: SmallVec::new() }
    }

    /// No headers, and room for `count` whose names and values have `bytes` in all.
    #[inline]
    pub fn with_capacity(count: usize, bytes: usize) -> Self {
        let text = Text::Owned(Vec::with_capacity(bytes + 2 * count));
        Self { text, spans: SmallVec::with_capacity(count) }
    }

    #[inline]
    fn text(&self) -> &[u8] {
        match &self.text {
            Text::Shared(text) => text,
            Text::Owned(text) => text,
        }
    }

    /// How many there are. A repeated name counts each time.
    #[inline]
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// Whether there are none.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    /// All of them, in order.
    #[inline]
    pub fn iter(&self) -> HeaderIter<'_> {
        HeaderIter { text: self.text(), spans: self.spans.iter() }
    }

    /// Whether one is called `name`.
    #[inline]
    pub fn contains(&self, name: impl AsRef<[u8]>) -> bool {
        self.get(name).is_some()
    }

    /// The first value of `name`.
    #[inline]
    pub fn get(&self, name: impl AsRef<[u8]>) -> Option<&[u8]> {
        self.get_all(name).next()
    }

    /// The first value of `name`, if it is UTF-8.
    #[inline]
    pub fn get_str(&self, name: impl AsRef<[u8]>) -> Option<&str> {
        str::from_utf8(self.get(name)?).ok()
    }

    /// Every value of `name`, in order.
    #[inline]
    pub fn get_all(&self, name: impl AsRef<[u8]>) -> impl Iterator<Item = &[u8]> {
        let text = self.text();
        let named = self.spans.iter().filter(move |span| span.is(text, name.as_ref()));
        named.map(move |span| span.of(text).value())
    }

    /// The members of the comma-separated lists in every value of `name`, trimmed. A comma
    /// separates even within quotes.
    pub fn tokens(&self, name: impl AsRef<[u8]>) -> impl Iterator<Item = &[u8]> {
        self.get_all(name).flat_map(syntax::list)
    }

    /// Whether `token`, in any case, is among the [`tokens`](Self::tokens) of `name`.
    pub fn has_token(&self, name: impl AsRef<[u8]>, token: &str) -> bool {
        self.tokens(name).any(|member| member.eq_ignore_ascii_case(token.as_bytes()))
    }

    /// The first `Content-Length`, if it is a number.
    pub fn content_length(&self) -> Option<u64> {
        syntax::decimal(self.get("content-length")?)
    }

    /// Adds a header after the others. Spaces and tabs around the value are dropped.
    ///
    /// # Errors
    /// [`InvalidMessage::HeaderName`] or [`InvalidMessage::HeaderValue`]; nothing changes then.
    #[inline]
    pub fn append(
        &mut self,
        name: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<(), InvalidMessage> {
        let (name, value) = (name.as_ref(), value.as_ref());
        self.check(name, value)?;
        self.push(name, value.trim_ascii());
        Ok(())
    }

    /// Like [`append`](Self::append), in place of all others called `name`.
    ///
    /// # Errors
    /// As for `append`.
    #[inline]
    #[doc(alias = "set")]
    pub fn insert(
        &mut self,
        name: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<(), InvalidMessage> {
        let (name, value) = (name.as_ref(), value.as_ref());
        self.check(name, value)?;
        self.set(name, value.trim_ascii());
        Ok(())
    }

    /// Removes every header called `name`, and returns whether there was one.
    pub fn remove(&mut self, name: impl AsRef<[u8]>) -> bool {
        let before = self.len();
        self.retain(|header| !header.is(name.as_ref()));
        self.len() < before
    }

    /// Keeps only those for which `keep` is true.
    pub fn retain(&mut self, mut keep: impl FnMut(Header<'_>) -> bool) {
        let text: &[u8] = match &self.text {
            Text::Shared(text) => text,
            Text::Owned(text) => text,
        };
        self.spans.retain(|span| keep(span.of(text)));
    }

    #[inline]
    fn check(&self, name: &[u8], value: &[u8]) -> Result<(), InvalidMessage> {
        let fits = self.text().len() + name.len() + value.len() < u32::MAX as usize - 2;
        if fits && syntax::is_token(name) && syntax::is_field_value(value) {
            Ok(())
        } else {
            Err(fault(name))
        }
    }

    /// Makes `length` the one statement of how the body is framed.
    pub(crate) fn set_content_length(&mut self, length: u64) {
        self.remove("transfer-encoding");
        self.set(b"content-length", itoa::Buffer::new().format(length).as_bytes());
    }

    /// [`insert`](Self::insert) for a name and a value that are known to be valid.
    pub(crate) fn set(&mut self, name: &[u8], value: &[u8]) {
        self.remove(name);
        self.push(name, value);
    }

    /// [`append`](Self::append) for a name and a value that are known to be valid.
    #[inline]
    pub(crate) fn push(&mut self, name: &[u8], value: &[u8]) {
        let needed = name.len() + 2 + value.len();
        let text = loop {
            match &mut self.text {
                Text::Owned(text) if text.capacity() - text.len() >= needed => break text,
                _ => self.make_room(needed),
            }
        };
        let start = text.len() as u32;
        text.extend_from_slice(name);
        text.extend_from_slice(b": ");
        text.extend_from_slice(value);
        let colon = start + name.len() as u32;
        self.spans.push(Span { start, colon, value: colon + 2, end: text.len() as u32 });
    }

    /// Moves to a larger block of our own, and leaves removed lines behind.
    fn make_room(&mut self, needed: usize) {
        let live: usize = self.spans.iter().map(|span| (span.end - span.start) as usize).sum();
        let mut block = Vec::with_capacity((2 * live + needed).max(128));
        for at in 0..self.spans.len() {
            let (old, start) = (self.spans[at], block.len() as u32);
            block.extend_from_slice(old.of(self.text()).line);
            let moved = |offset: u32| offset - old.start + start;
            self.spans[at] = Span {
                start,
                colon: moved(old.colon),
                value: moved(old.value),
                end: moved(old.end),
            };
        }
        self.text = Text::Owned(block);
    }
}

#[cold]
fn fault(name: &[u8]) -> InvalidMessage {
    let shown = String::from_utf8_lossy(&name[..name.len().min(64)]).into();
    if syntax::is_token(name) {
        InvalidMessage::HeaderValue(shown)
    } else {
        InvalidMessage::HeaderName(shown)
    }
}

impl Default for Headers {
    #[inline]
    fn default() -> Self {
        Self::new()
    }
}

/// Equal if the same headers come in the same order, whatever the case of their names.
impl PartialEq for Headers {
    fn eq(&self, other: &Self) -> bool {
        self.len() == other.len()
            && self.iter().zip(other).all(|(a, b)| a.is(b.name_bytes()) && a.value() == b.value())
    }
}

impl Eq for Headers {}

impl fmt::Debug for Headers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self).finish()
    }
}

/// Copies headers from other [`Headers`], which need no second check.
impl<'a> Extend<Header<'a>> for Headers {
    fn extend<I: IntoIterator<Item = Header<'a>>>(&mut self, headers: I) {
        for header in headers {
            self.push(header.name_bytes(), header.value());
        }
    }
}

impl<'a> IntoIterator for &'a Headers {
    type Item = Header<'a>;
    type IntoIter = HeaderIter<'a>;

    #[inline]
    fn into_iter(self) -> HeaderIter<'a> {
        self.iter()
    }
}

/// One of [`Headers`]. Its `Debug` form hides credentials and cookies.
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

/// The iterator of [`Headers::iter`].
#[derive(Clone)]
pub struct HeaderIter<'a> {
    text: &'a [u8],
    spans: slice::Iter<'a, Span>,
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

#[cfg(test)]
mod tests {
    use super::*;

    fn lines(headers: &Headers) -> Vec<String> {
        headers.iter().map(|h| format!("{}={}", h.name(), h.value_str().unwrap())).collect()
    }

    #[test]
    fn order_and_repeats_are_kept_and_case_is_ignored() {
        let mut headers = Headers::new();
        for (name, value) in [("A", "1"), ("b", " 2\t"), ("a", "3, 4")] {
            headers.append(name, value).unwrap();
        }
        assert_eq!(lines(&headers), ["A=1", "b=2", "a=3, 4"]);
        assert_eq!(headers.tokens("a").collect::<Vec<_>>(), [b"1", b"3", b"4"]);
        headers.insert("a", "5").unwrap();
        assert_eq!(lines(&headers), ["b=2", "a=5"]);
        assert!(headers.remove("B") && !headers.remove("B"));
    }

    #[test]
    fn nothing_that_could_end_a_line_or_a_name_is_stored() {
        let mut headers = Headers::new();
        headers.append("a", "kept").unwrap();
        for value in ["x\r\ny: z", "x\n", "\rx", "x\0", "\x7f"] {
            assert_eq!(headers.insert("a", value), Err(InvalidMessage::HeaderValue("a".into())));
        }
        for name in ["", "a b", "a:", ":path", "a\r\n", "é"] {
            assert_eq!(headers.append(name, "x"), Err(InvalidMessage::HeaderName(name.into())));
        }
        assert_eq!(lines(&headers), ["a=kept"]);
    }

    #[test]
    fn replacing_a_header_again_and_again_takes_no_more_memory() {
        let mut headers = Headers::new();
        headers.append("first", "1").unwrap();
        for round in 0..1000 {
            headers.insert("counter", round.to_string()).unwrap();
        }
        assert_eq!(lines(&headers), ["first=1", "counter=999"]);
        assert!(headers.text().len() <= 128);
    }

    #[test]
    fn credentials_stay_out_of_debug_output() {
        let mut headers = Headers::new();
        headers.append("Authorization", "Basic abc").unwrap();
        headers.append("accept", "*/*").unwrap();
        assert_eq!(format!("{headers:?}"), r#"[Authorization: (hidden), accept: "*/*"]"#);
    }
}
