//! Header storage: one block of text, and offsets into it.

use std::fmt;

use super::header::{Header, HeaderIter, Span};
use super::store::{Store, length_bit};
use crate::{InvalidMessage, syntax};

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
#[derive(Default)]
#[doc(alias = "HttpHeaders", alias = "HeaderMap")]
pub struct Headers(Option<Box<Store>>);

impl Headers {
    /// No headers. It allocates nothing.
    #[inline]
    pub const fn new() -> Self {
        Self(None)
    }

    /// No headers, and room for `count` whose names and values have `bytes` in all.
    #[inline]
    pub fn with_capacity(count: usize, bytes: usize) -> Self {
        let mut store = Store::take();
        store.text.reserve(bytes + 2 * count);
        store.spans.reserve(count);
        Self(Some(store))
    }

    /// Copies the headers of a parsed head in one go, and shows each to `visit`. `parsed` points
    /// into `head`, which is under 4 GiB and has no folded line.
    #[inline]
    pub(crate) fn parsed(
        head: &[u8],
        parsed: &[httparse::Header<'_>],
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> Self {
        let offset = |part: &[u8]| (part.as_ptr().addr() - head.as_ptr().addr()) as u32;
        let mut store = Store::take();
        store.text.extend_from_slice(head);
        for &httparse::Header { name, value } in parsed {
            let (start, at) = (offset(name.as_bytes()), offset(value));
            let (colon, end) = (start + name.len() as u32, at + value.len() as u32);
            store.note(Span { start, colon, value: at, end });
            visit(name.as_bytes(), value);
        }
        Self(Some(store))
    }

    /// For a parser to fill these in, which are empty. They are of no use unless it finishes.
    #[cfg(target_arch = "x86_64")]
    #[inline]
    pub(crate) fn lines(&mut self) -> Lines<'_> {
        Lines(self.0.get_or_insert_with(Store::take))
    }

    /// Removes all, and keeps the memory unless it is much.
    #[inline]
    pub(super) fn clear(&mut self) {
        if let Some(large) = self.0.take_if(|store| !store.clear()) {
            large.discard();
        }
    }

    #[inline]
    fn parts(&self) -> (&[u8], &[Span]) {
        self.0.as_ref().map_or((&[], &[]), |store| (&store.text, &store.spans))
    }

    /// How many there are. A repeated name counts each time.
    #[inline]
    pub fn len(&self) -> usize {
        self.parts().1.len()
    }

    /// Whether there are none.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// All of them, in order.
    #[inline]
    pub fn iter(&self) -> HeaderIter<'_> {
        let (text, spans) = self.parts();
        HeaderIter { text, spans: spans.iter() }
    }

    /// False if no name has any of these lengths. It takes no search.
    #[inline]
    pub(crate) fn may_have_length<const N: usize>(&self, lengths: [usize; N]) -> bool {
        let bits = lengths.into_iter().fold(0, |bits, len| bits | length_bit(len));
        self.0.as_ref().is_some_and(|store| store.name_lengths & bits != 0)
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
        let (text, spans) = self.parts();
        let spans = if self.may_have_length([name.as_ref().len()]) { spans } else { &[] };
        let named = spans.iter().filter(move |span| span.is(text, name.as_ref()));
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
        self.push(name, syntax::trim(value));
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
        self.set(name, syntax::trim(value));
        Ok(())
    }

    /// Removes every header called `name`, and returns whether there was one.
    pub fn remove(&mut self, name: impl AsRef<[u8]>) -> bool {
        let (name, before) = (name.as_ref(), self.len());
        if self.may_have_length([name.len()]) {
            self.retain(|header| !header.is(name));
        }
        self.len() < before
    }

    /// Keeps only those for which `keep` is true.
    pub fn retain(&mut self, mut keep: impl FnMut(Header<'_>) -> bool) {
        if let Some(Store { text, spans, .. }) = self.0.as_deref_mut() {
            spans.retain(|span| keep(span.of(text)));
        }
    }

    #[inline(always)]
    fn check(&self, name: &[u8], value: &[u8]) -> Result<(), InvalidMessage> {
        let fits = self.parts().0.len() + name.len() + value.len() < u32::MAX as usize - 2;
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
        self.0.get_or_insert_with(Store::take).push(name, value);
    }

    /// [`push`](Self::push) for a name of `name_len` and a value that are joined by `": "`.
    #[inline]
    pub(crate) fn push_line(&mut self, line: &[u8], name_len: usize) {
        self.0.get_or_insert_with(Store::take).push_line(line, name_len);
    }
}

/// The places of headers, while a parser finds them in text that it has checked.
#[cfg(target_arch = "x86_64")]
pub(crate) struct Lines<'a>(&'a mut Store);

#[cfg(target_arch = "x86_64")]
impl Lines<'_> {
    /// One space follows the colon. The text is under 4 GiB.
    #[inline]
    pub(crate) fn note(&mut self, start: usize, colon: usize, end: usize) {
        let (start, colon, end) = (start as u32, colon as u32, end as u32);
        self.0.note(Span { start, colon, value: colon + 2, end });
    }

    /// Keeps the text that they were noted in.
    #[inline]
    pub(crate) fn finish(self, text: &[u8]) {
        self.0.text.extend_from_slice(text);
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

impl Clone for Headers {
    fn clone(&self) -> Self {
        Self(self.0.as_ref().map(|own| {
            let mut store = Store::take();
            store.text.extend_from_slice(&own.text);
            store.spans.extend_from_slice(&own.spans);
            store.name_lengths = own.name_lengths;
            store
        }))
    }
}

impl Drop for Headers {
    #[inline]
    fn drop(&mut self) {
        if let Some(store) = self.0.take() {
            store.give_back();
        }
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
        assert!(headers.parts().0.len() <= 256);
    }

    #[test]
    fn credentials_stay_out_of_debug_output() {
        let mut headers = Headers::new();
        headers.append("Authorization", "Basic abc").unwrap();
        headers.append("accept", "*/*").unwrap();
        assert_eq!(format!("{headers:?}"), r#"[Authorization: (hidden), accept: "*/*"]"#);
    }
}
