//! Cutting a body out of the input, by length, by chunks or by the end of the connection.

use bytes::Bytes;
use httparse::Status;

use super::facts::Framing;
use super::head_decoder::HeadLimits;
use super::input::Input;
use crate::{BodyEnd, Headers, HttpError};

/// How far size lines and their extensions may outweigh the data that they frame.
const MAX_OVERHEAD: u32 = 16 << 10;
/// What any chunk may spend on its size line, however little data it has.
const OVERHEAD_ALLOWANCE: u64 = 32;

pub(super) enum Decoded {
    Data(Bytes),
    End(BodyEnd),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Length,
    UntilClose,
    SizeStart,
    Size,
    AfterSize,
    Extension,
    Quoted,
    Escaped,
    SizeLf,
    Data,
    DataCr,
    DataLf,
    Trailers,
}

/// How chunks are read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Grammar {
    /// For requests, where a proxy before us must agree on where each ends.
    Strict,
    /// For responses, as curl and browsers read them: any LF ends a line.
    Lenient,
    /// Lenient, and it was needed.
    Strained,
}

pub(super) struct BodyDecoder {
    state: State,
    grammar: Grammar,
    /// What is left of the body or of the chunk. Among the trailers, how far they were searched.
    count: u64,
    overhead: u32,
}

impl BodyDecoder {
    pub(super) fn new(framing: Framing, grammar: Grammar) -> Self {
        let (state, count) = match framing {
            Framing::Length(length) => (State::Length, length),
            Framing::Chunked => (State::SizeStart, 0),
            Framing::UntilClose => (State::UntilClose, 0),
        };
        Self { state, grammar, count, overhead: 0 }
    }

    /// Whether the body has kept to the strict grammar so far.
    pub(super) fn is_regular(&self) -> bool {
        self.grammar != Grammar::Strained
    }

    /// Returns whether a departure from the strict grammar is put up with.
    #[cold]
    fn tolerates(&mut self) -> bool {
        if self.grammar == Grammar::Lenient {
            self.grammar = Grammar::Strained;
        }
        self.grammar == Grammar::Strained
    }

    /// Whether its end is due with no more input.
    pub(super) fn is_at_end(&self) -> bool {
        self.state == State::Length && self.count == 0
    }

    /// How much data is certain to be still to come.
    pub(super) fn known_rest(&self) -> u64 {
        if matches!(self.state, State::Length | State::Data) { self.count } else { 0 }
    }

    /// `ended` says that nothing will follow `input`.
    pub(super) fn decode(
        &mut self,
        input: &mut Input,
        ended: bool,
        limits: &HeadLimits,
    ) -> Result<Option<Decoded>, HttpError> {
        let decoded = loop {
            match self.state {
                State::Length if self.count == 0 => break Some(Decoded::End(BodyEnd::new())),
                State::UntilClose if input.is_empty() => {
                    break ended.then(|| Decoded::End(BodyEnd::new()));
                }
                _ if input.is_empty() => break None,
                State::UntilClose => break Some(Decoded::Data(input.take_all())),
                State::Length | State::Data => break Some(Decoded::Data(self.data(input))),
                State::Trailers => break self.trailers(input, limits)?.map(Decoded::End),
                _ => self.framing(input)?,
            }
        };
        if ended && decoded.is_none() { Err(HttpError::Incomplete) } else { Ok(decoded) }
    }

    fn data(&mut self, input: &mut Input) -> Bytes {
        let len = self.count.min(input.len() as u64);
        self.count -= len;
        if self.count == 0 && self.state == State::Data {
            self.state = State::DataCr;
        }
        input.take(len as usize)
    }

    fn framing(&mut self, input: &mut Input) -> Result<(), HttpError> {
        let mut used = 0;
        while used < input.len() && !matches!(self.state, State::Data | State::Trailers) {
            self.overhead += 1;
            let next = self.after(input[used]).or_else(|| self.after_irregular(input[used]));
            let next = next.filter(|_| self.overhead <= MAX_OVERHEAD);
            self.state = next.ok_or(HttpError::BadChunk)?;
            used += 1;
        }
        input.skip(used);
        Ok(())
    }

    /// RFC 9112, section 7.1. Only CRLF ends a line here, and never within quotes: parsers that
    /// differ on that can be made to disagree on where a request ends.
    fn after(&mut self, byte: u8) -> Option<State> {
        use State::*;
        Some(match (self.state, byte) {
            (SizeStart | Size, _) if byte.is_ascii_hexdigit() => {
                self.count =
                    self.count.checked_mul(16)? + u64::from(char::from(byte).to_digit(16)?);
                Size
            }
            (Size | AfterSize, b' ' | b'\t') => AfterSize,
            (Size | AfterSize, b';') => Extension,
            (Size | AfterSize | Extension, b'\r') => SizeLf,
            (SizeLf, b'\n') if self.count == 0 => Trailers,
            (SizeLf, b'\n') => {
                let earned = self.count.saturating_add(OVERHEAD_ALLOWANCE);
                self.overhead = u64::from(self.overhead).saturating_sub(earned) as u32;
                Data
            }
            (DataCr, b'\r') => DataLf,
            (DataLf, b'\n') => SizeStart,
            _ if byte.is_ascii_control() && byte != b'\t' => return None,
            (Extension, b'"') | (Escaped, _) => Quoted,
            (Quoted, b'"') | (Extension, _) => Extension,
            (Quoted, b'\\') => Escaped,
            (Quoted, _) => Quoted,
            _ => return None,
        })
    }

    #[cold]
    fn after_irregular(&mut self, byte: u8) -> Option<State> {
        use State::*;
        self.state = match (self.state, byte) {
            _ if !self.tolerates() => return None,
            (Size | AfterSize | Extension | Quoted | Escaped, b'\n') => SizeLf,
            (Quoted | Escaped, b'\r') => Extension,
            (DataCr, b'\n') => DataLf,
            _ => return None,
        };
        self.after(byte)
    }

    fn trailers(
        &mut self,
        input: &mut Input,
        limits: &HeadLimits,
    ) -> Result<Option<BodyEnd>, HttpError> {
        if input.starts_with(b"\r\n") {
            input.skip(2);
            return Ok(Some(BodyEnd::new()));
        }
        let text = &input[..input.len().min(limits.header_bytes)];
        let searched = self.count as usize;
        for at in memchr::memchr_iter(b'\n', &text[searched..]).map(|at| searched + at) {
            if !text[..at].ends_with(b"\r") && !self.tolerates() {
                return Err(HttpError::BadHeader);
            } else if matches!(text[..at], [] | [.., b'\n'] | [.., b'\n', b'\r']) {
                let trailers = match parse_trailers(&text[..=at], limits.headers) {
                    Err(HttpError::BadHeader) if self.tolerates() => {
                        salvage_trailers(&text[..at], limits.headers)?
                    }
                    parsed => parsed?,
                };
                input.skip(at + 1);
                return Ok(Some(BodyEnd::with_trailers(trailers)));
            }
        }
        self.count = text.len() as u64;
        if input.len() > limits.header_bytes {
            return Err(HttpError::HeadersTooLarge { limit: limits.header_bytes });
        }
        Ok(None)
    }
}

fn parse_trailers(text: &[u8], limit: usize) -> Result<Headers, HttpError> {
    let lines = memchr::memchr_iter(b'\n', text).take(limit).count();
    match httparse::parse_headers(text, &mut vec![httparse::EMPTY_HEADER; lines]) {
        Ok(Status::Complete((_, parsed))) => Ok(Headers::parsed(text, parsed, |_, _| {})),
        Err(httparse::Error::TooManyHeaders) => Err(HttpError::TooManyHeaders { limit }),
        _ => Err(HttpError::BadHeader),
    }
}

/// The lines that are well-formed.
#[cold]
fn salvage_trailers(text: &[u8], limit: usize) -> Result<Headers, HttpError> {
    let mut trailers = Headers::new();
    for line in text.split(|&byte| byte == b'\n') {
        if let Some(colon) = memchr::memchr(b':', line) {
            let _ = trailers.append(line[..colon].trim_ascii_end(), line[colon + 1..].trim_ascii());
        }
    }
    if trailers.len() > limit { Err(HttpError::TooManyHeaders { limit }) } else { Ok(trailers) }
}
