//! Finding and parsing a head, within limits and in linear time however it is split.

use std::mem::MaybeUninit;

use http::{StatusCode, Version};
use httparse::{ParserConfig, Status};

use super::facts::Facts;
use super::input::Input;
use crate::rules::limits::{DEFAULT_HEADER_BYTES, DEFAULT_HEADERS, DEFAULT_TARGET_BYTES};
use crate::{Headers, HttpError, RequestHead, ResponseHead};

/// What a first line may have beyond its target: the method, the version and the spaces.
const LINE_ALLOWANCE: usize = 64;
/// Up to this many headers are parsed with no allocation.
const HEADERS_ON_STACK: usize = 128;

#[derive(Clone, Copy, Debug)]
pub(super) struct HeadLimits {
    pub(super) target: usize,
    pub(super) header_bytes: usize,
    pub(super) headers: usize,
}

impl HeadLimits {
    /// Offsets into a head have 32 bits, so no limit is above this.
    pub(super) const CEILING: usize = 1 << 29;

    pub(super) const DEFAULT: Self = Self {
        target: DEFAULT_TARGET_BYTES,
        header_bytes: DEFAULT_HEADER_BYTES,
        headers: DEFAULT_HEADERS,
    };

    fn line(&self) -> usize {
        self.target + LINE_ALLOWANCE
    }
}

/// A head that arrives whole is parsed at once. One that does not is only searched for its end,
/// and parsed again when that is found, or, to notice garbage early, when it has doubled.
#[derive(Default)]
pub(super) struct HeadDecoder {
    searched: u32,
    parsed: u32,
    /// The length of the first line with its end, once that is seen.
    line: u32,
}

type Slots<'h, 'b> = &'h mut [MaybeUninit<httparse::Header<'b>>];
/// The length of the head, if it is whole.
type Parsed = Result<Option<usize>, httparse::Error>;

impl HeadDecoder {
    pub(super) const NEW: Self = Self { searched: 0, parsed: 0, line: 0 };

    /// Fills a [blank](RequestHead::blank) head and empty facts in, and returns whether the head
    /// is whole. The facts are those of the headers as sent, whatever the target says.
    #[inline]
    pub(super) fn request(
        &mut self,
        input: &mut Input,
        limits: &HeadLimits,
        head: &mut RequestHead,
        facts: &mut Facts,
    ) -> Result<bool, HttpError> {
        #[cfg(target_arch = "x86_64")]
        if self.parsed == 0 {
            if let Some(len) = super::usual_head::read(input, limits, head, facts) {
                input.skip(len);
                return Ok(true);
            }
            (*head, *facts) = (RequestHead::blank(), Facts::default());
        }
        self.any_request(input, limits, head, facts)
    }

    #[inline(never)]
    pub(super) fn any_request(
        &mut self,
        input: &mut Input,
        limits: &HeadLimits,
        head: &mut RequestHead,
        facts: &mut Facts,
    ) -> Result<bool, HttpError> {
        let (mut target_len, mut is_plain) = (0, true);
        let found = self.decode(input, limits, |text, slots| {
            let mut request = httparse::Request::new(&mut []);
            let Status::Complete(len) = request.parse_with_uninit_headers(text, slots)? else {
                return Ok(None);
            };
            let (method, target) = request.method.zip(request.path).unwrap_or_default();
            let filled = head.fill(method, target, version(request.version));
            (target_len, is_plain) = (target.len(), filled.ok_or(httparse::Error::Token)?);
            *head.headers_mut() = Headers::parsed(&text[..len], request.headers, |name, value| {
                facts.note(name, value)
            });
            Ok(Some(len))
        });
        let Some(len) = found? else { return Ok(false) };
        input.skip(len);
        if target_len > limits.target {
            return Err(HttpError::TargetTooLong { limit: limits.target });
        } else if !is_plain {
            let sent = String::from(head.target());
            head.set_target(sent).map_err(|_| HttpError::BadTarget)?;
        }
        Ok(true)
    }

    pub(super) fn response(
        &mut self,
        input: &mut Input,
        limits: &HeadLimits,
    ) -> Result<Option<ResponseHead>, HttpError> {
        let mut head = None;
        if let [b'\r' | b'\n', ..] = **input {
            self.skip_empty_lines(input);
        }
        // curl and browsers take the protocol's name in any case.
        let name = &input[..input.len().min(4)];
        if name.iter().any(u8::is_ascii_lowercase) {
            let len = name.len();
            input.edit(|text| text[..len].make_ascii_uppercase());
        }
        match self.decode(input, limits, |text, slots| parse_response(text, slots, &mut head)) {
            Ok(len) => len.into_iter().for_each(|len| input.skip(len)),
            Err(HttpError::TargetTooLong { .. }) => return Err(HttpError::BadStartLine),
            Err(error) => return Err(error),
        }
        Ok(head)
    }

    /// Returns the length of the head that `parse` has found whole.
    fn decode(
        &mut self,
        input: &mut Input,
        limits: &HeadLimits,
        mut parse: impl for<'h, 'b> FnMut(&'b [u8], Slots<'h, 'b>) -> Parsed,
    ) -> Result<Option<usize>, HttpError> {
        if let [b'\r' | b'\n', ..] = **input {
            self.skip_empty_lines(input);
        }
        if input.is_empty() || self.parsed > 0 && !self.is_worth_parsing(input, limits)? {
            return Ok(None);
        }
        let mut room = limits.headers.min(HEADERS_ON_STACK);
        loop {
            let text = &input[..input.len().min(limits.line() + limits.header_bytes + 1)];
            let parsed = if room <= HEADERS_ON_STACK {
                parse(text, &mut [const { MaybeUninit::uninit() }; HEADERS_ON_STACK][..room])
            } else {
                parse(text, &mut vec![MaybeUninit::uninit(); room])
            };
            match parsed {
                Ok(Some(len)) => {
                    if len > limits.line().min(limits.header_bytes) {
                        Self::default().check_size(&text[..len], limits)?;
                    }
                    *self = Self::default();
                    return Ok(Some(len));
                }
                Ok(None) => {
                    self.parsed = text.len() as u32;
                    return self.check_size(text, limits).map(|()| None);
                }
                Err(httparse::Error::TooManyHeaders) if room < limits.headers => {
                    room = limits.headers.min(4 * room);
                }
                Err(error) => mend_or_explain(input, error, limits)?,
            }
        }
    }

    /// RFC 9112, section 2.2: some clients send a CRLF after a body.
    #[cold]
    fn skip_empty_lines(&mut self, input: &mut Input) {
        while let Some(rest) = input.strip_prefix(b"\r\n").or_else(|| input.strip_prefix(b"\n")) {
            input.skip(input.len() - rest.len());
            *self = Self::default();
        }
    }

    fn is_worth_parsing(&mut self, input: &[u8], limits: &HeadLimits) -> Result<bool, HttpError> {
        let fresh = &input[(self.searched as usize).saturating_sub(2)..];
        let ends_a_stage = memchr::memchr_iter(b'\n', fresh).any(|at| {
            self.line == 0 || matches!(fresh[at + 1..], [b'\n', ..] | [b'\r', b'\n', ..])
        });
        if ends_a_stage || input.len() >= 2 * self.parsed as usize {
            return Ok(true);
        }
        self.check_size(input, limits).map(|()| false)
    }

    /// All of `head` belongs to one head.
    fn check_size(&mut self, head: &[u8], limits: &HeadLimits) -> Result<(), HttpError> {
        let searched = self.searched as usize;
        if self.line == 0
            && let Some(at) = memchr::memchr(b'\n', &head[searched..])
        {
            self.line = (searched + at + 1) as u32;
        }
        self.searched = head.len() as u32;
        let line = if self.line == 0 { head.len() } else { self.line as usize };
        if line > limits.line() && head[..LINE_ALLOWANCE].contains(&b' ') {
            Err(HttpError::TargetTooLong { limit: limits.target })
        } else if line > limits.line() {
            Err(HttpError::BadStartLine)
        } else if head.len() - line > limits.header_bytes {
            Err(HttpError::HeadersTooLarge { limit: limits.header_bytes })
        } else {
            Ok(())
        }
    }
}

/// Returns `Ok` if it has changed the input so that it is worth parsing again.
#[cold]
fn mend_or_explain(
    input: &mut Input,
    error: httparse::Error,
    limits: &HeadLimits,
) -> Result<(), HttpError> {
    let line = &input[..memchr::memchr(b'\n', input).unwrap_or(input.len())];
    match error {
        httparse::Error::TooManyHeaders => Err(HttpError::TooManyHeaders { limit: limits.headers }),
        httparse::Error::HeaderName | httparse::Error::HeaderValue => Err(HttpError::BadHeader),
        httparse::Error::Version => {
            let in_request = memchr::memmem::find(line, b" HTTP/").map(|space| space + 1);
            let at = if line.starts_with(b"HTTP/") { Some(0) } else { in_request };
            match at.map(|at| (at + 7, &line[at + 5..])) {
                // RFC 9110, section 6.2: a higher minor version is read as the highest we know.
                Some((minor, [b'1', b'.', b'2'..=b'9', ..])) => {
                    input.edit(|text| text[minor] = b'1');
                    Ok(())
                }
                Some((_, [b'0' | b'2'..=b'9', ..])) => Err(HttpError::UnsupportedVersion),
                _ => Err(HttpError::BadStartLine),
            }
        }
        _ => Err(HttpError::BadStartLine),
    }
}

fn version(minor: Option<u8>) -> Version {
    if minor == Some(0) { Version::HTTP_10 } else { Version::HTTP_11 }
}

/// A client must put up with more than a server: RFC 9112, sections 5.1 and 5.2. Like a browser, it
/// skips a line that is no header. The headers are copied, which leaves them in their strict form.
fn parse_response<'b>(
    text: &'b [u8],
    slots: Slots<'_, 'b>,
    head: &mut Option<ResponseHead>,
) -> Parsed {
    let mut response = httparse::Response::new(&mut []);
    let parsed = ParserConfig::default()
        .allow_spaces_after_header_name_in_responses(true)
        .allow_obsolete_multiline_headers_in_responses(true)
        .allow_multiple_spaces_in_response_status_delimiters(true)
        .allow_space_before_first_header_name(true)
        .ignore_invalid_headers_in_responses(true)
        .parse_response_with_uninit_headers(&mut response, text, slots)?;
    let Status::Complete(len) = parsed else { return Ok(None) };
    // httparse takes a line of blanks before the first header for the end, and would make a body of
    // the headers. RFC 9112, section 2.2, lets us refuse it.
    if !matches!(text[..len], [.., b'\n', b'\n'] | [.., b'\n', b'\r', b'\n']) {
        return Err(httparse::Error::HeaderName);
    }
    let status = StatusCode::from_u16(response.code.unwrap_or_default());
    let status = status.map_err(|_| httparse::Error::Status)?;
    let mut headers = Headers::with_capacity(response.headers.len(), len);
    for header in response.headers {
        if header.value.contains(&b'\n') {
            let lines: Vec<_> =
                header.value.split(|&b| b == b'\n').map(<[u8]>::trim_ascii).collect();
            headers.push(header.name.as_bytes(), lines.join(&b' ').trim_ascii());
        } else {
            headers.push(header.name.as_bytes(), header.value);
        }
    }
    *head = Some(ResponseHead::from_parts(status, version(response.version), headers));
    Ok(Some(len))
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use bytes::Bytes;

    use super::*;

    #[test]
    fn a_line_of_blanks_never_ends_a_response_head_however_it_is_split() {
        let refused = Err(HttpError::BadHeader.to_string());
        for (lines, expected) in [
            ("\t\r\ncontent-length: 0\r\n\r\n", refused.clone()),
            ("junk\n \ncontent-length: 0\n\n", refused),
            ("a: b\r\n \r\ncontent-length: 0\r\n\r\n", Ok(2)),
            ("a: b\r\njunk\r\n \r\ncontent-length: 0\r\n\r\n", Ok(2)),
        ] {
            let head = format!("HTTP/1.1 200 OK\r\n{lines}");
            for size in 1..=head.len() {
                let (mut decoder, mut input) = (HeadDecoder::default(), Input::default());
                let outcome = head.as_bytes().chunks(size).find_map(|piece| {
                    input.push(Bytes::copy_from_slice(piece));
                    decoder.response(&mut input, &HeadLimits::DEFAULT).transpose()
                });
                let outcome = outcome.unwrap().map(|head| head.headers().len());
                assert_eq!(outcome.map_err(|error| error.to_string()), expected, "{lines:?}");
            }
        }
    }

    #[test]
    fn parsing_stays_linear_when_a_head_arrives_a_byte_at_a_time() {
        let header = format!("x: {}\r\n", "v".repeat(100));
        let head = format!("HTTP/1.1 200 {}\r\n{}\r\n", "t".repeat(5000), header.repeat(100));
        let (mut decoder, mut input) = (HeadDecoder::default(), Input::default());
        let work = Cell::new(0);
        for (at, byte) in head.bytes().enumerate() {
            input.push(Bytes::from(vec![byte]));
            let found = decoder.decode(&mut input, &HeadLimits::DEFAULT, |text, slots| {
                work.set(work.get() + text.len());
                parse_response(text, slots, &mut None)
            });
            assert_eq!(found.unwrap().is_some(), at + 1 == head.len());
        }
        assert!(work.get() < 4 * head.len(), "{} for {}", work.get(), head.len());
    }
}
