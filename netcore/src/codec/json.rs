//! Streams of JSON values (RFC 8259), through serde.

use std::any::Any;
use std::marker::PhantomData;
use std::{fmt, mem};

use bytes::{Buf, BufMut, BytesMut};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Decoder, Encoder, FrameError};
use crate::{Error, Result};

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
/// It comes before each value of a JSON text sequence (RFC 7464).
const RECORD_SEPARATOR: u8 = 0x1e;

/// Why JSON could not be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum JsonError {
    /// The peer sent a value that is malformed, or is not of the expected type.
    #[error("JSON value {number} is invalid: {cause}")]
    #[non_exhaustive]
    Invalid {
        /// Which value of the stream it is, from 1.
        number: u64,
        /// What is wrong, with a line and a column within the value.
        cause: serde_json::Error,
    },
    /// The peer sent a value in another encoding, such as a legacy code page.
    #[error("JSON value {number} is not UTF-8 at byte {offset}: JSON allows no other encoding")]
    #[non_exhaustive]
    InvalidUtf8 {
        /// Which value of the stream it is, from 1.
        number: u64,
        /// How many of its bytes are valid.
        offset: usize,
    },
    /// The peer sent UTF-16, or no text at all. Decoding ends.
    #[error("the input is UTF-16 or binary: JSON must be UTF-8")]
    NotUtf8,
    /// The caller wrote a value that has no JSON form.
    #[error("the value cannot be written as JSON: {0}")]
    Unwritable(serde_json::Error),
}

impl From<JsonError> for Error {
    fn from(error: JsonError) -> Self {
        Self::other(error)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Place {
    #[default]
    Start,
    /// In a number or a literal at the top level, which only the next byte can end.
    Scalar,
    Structure,
    String,
    Escape,
}

/// Finds where a value ends, looking at each byte once.
#[derive(Clone, Debug, Default)]
struct Scanner {
    place: Place,
    depth: usize,
}

impl Scanner {
    /// Returns how many of `bytes` are the rest of the value, if it ends in them.
    fn scan(&mut self, bytes: &[u8]) -> Result<Option<usize>, JsonError> {
        for (at, &byte) in bytes.iter().enumerate() {
            self.place = match (self.place, byte) {
                (_, 0) | (Place::Start, 0xfe | 0xff) => return Err(JsonError::NotUtf8),
                (Place::Scalar, b'{' | b'[' | b'"') => return Ok(Some(at)),
                (Place::Scalar, _) if is_separator(byte) => return Ok(Some(at)),
                (Place::Scalar, _) => continue,
                // No string has a raw line feed, so a value that was cut costs only its own line.
                (Place::String | Place::Escape, b'\n') => return Ok(Some(at)),
                (Place::String, b'"') if self.depth == 0 => return Ok(Some(at + 1)),
                (Place::String, b'"') => Place::Structure,
                (Place::String, b'\\') => Place::Escape,
                (Place::String | Place::Escape, _) | (_, b'"') => Place::String,
                (_, b'{' | b'[') => {
                    self.depth += 1;
                    Place::Structure
                }
                (Place::Start, _) => Place::Scalar,
                (_, b'}' | b']') if self.depth == 1 => return Ok(Some(at + 1)),
                (_, b'}' | b']') => {
                    self.depth -= 1;
                    continue;
                }
                _ => continue,
            };
        }
        Ok(None)
    }
}

fn is_separator(byte: u8) -> bool {
    byte.is_ascii_whitespace() || byte == RECORD_SEPARATOR
}

/// Cuts a stream into JSON values, and fires each as a `T`.
///
/// Values may be one to a line, pretty-printed, or not separated at all, and byte-order marks
/// between them are ignored. An invalid value gives one [`JsonError`], and one beyond the limit
/// gives one [`FrameError::TooLong`] and is skipped without being kept; the next is decoded.
///
/// ```
/// use netcore::codec::JsonDecoder;
/// use netcore::testing::DecoderVerifier;
///
/// DecoderVerifier::new(|| JsonDecoder::<Vec<u16>>::new(1024))
///     .assert_decodes(b"[1, 2]\n[\n  3\n][]", [vec![1, 2], vec![3], vec![]]);
/// ```
#[doc(alias = "JsonObjectDecoder")]
pub struct JsonDecoder<T> {
    max_length: usize,
    scanner: Scanner,
    scanned: usize,
    skipping: bool,
    count: u64,
    item: PhantomData<fn() -> T>,
}

impl<T: DeserializeOwned> JsonDecoder<T> {
    /// Takes values of up to `max_length` bytes, which is also about the most that it keeps.
    pub fn new(max_length: usize) -> Self {
        let scanner = Scanner::default();
        Self { max_length, scanner, scanned: 0, skipping: false, count: 0, item: PhantomData }
    }

    fn parse(&self, text: &[u8]) -> Result<Option<T>> {
        let number = self.count;
        let text = str::from_utf8(text)
            .map_err(|error| JsonError::InvalidUtf8 { number, offset: error.valid_up_to() })?;
        Ok(Some(serde_json::from_str(text).map_err(|cause| JsonError::Invalid { number, cause })?))
    }
}

impl<T: DeserializeOwned + Any + Send> Decoder for JsonDecoder<T> {
    type Item = T;

    fn decode(&mut self, input: &mut BytesMut) -> Result<Option<T>> {
        if self.scanner.place == Place::Start {
            let blank = input.iter().take_while(|byte| is_separator(**byte)).count();
            let mark = if input.starts_with(BYTE_ORDER_MARK) { BYTE_ORDER_MARK.len() } else { 0 };
            if blank + mark > 0 || BYTE_ORDER_MARK.starts_with(input) {
                input.advance(blank + mark);
                return Ok(None);
            }
            self.count += 1;
        }
        let reach = if self.skipping { usize::MAX } else { self.max_length.saturating_add(1) };
        let reach = reach.min(input.len());
        let end = self.scanner.scan(&input[self.scanned..reach])?.map(|rest| self.scanned + rest);
        let length = end.unwrap_or(reach);
        if end.is_some() {
            self.scanner = Scanner::default();
        }
        self.scanned = 0;
        if self.skipping || length > self.max_length {
            input.advance(length);
            return match mem::replace(&mut self.skipping, end.is_none()) {
                false => Err(FrameError::TooLong { limit: self.max_length }.into()),
                // The skipped value ended just before this input, which is still to be decoded.
                true if length == 0 => self.decode(input),
                true => Ok(None),
            };
        } else if end.is_none() {
            self.scanned = length;
            return Ok(None);
        }
        self.parse(&input.split_to(length))
    }

    fn decode_last(&mut self, input: &mut BytesMut) -> Result<Option<T>> {
        match self.scanner.place {
            _ if input.is_empty() => Ok(None),
            Place::Scalar => self.parse(input),
            _ => Err(FrameError::Truncated.into()),
        }
    }

    fn max_buffered(&self) -> usize {
        self.max_length.max(BYTE_ORDER_MARK.len())
    }
}

impl<T> fmt::Debug for JsonDecoder<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JsonDecoder").field("max_length", &self.max_length).finish_non_exhaustive()
    }
}

/// Writes each outbound `T` as one line of JSON.
pub struct JsonEncoder<T>(PhantomData<fn(T)>);

impl<T: Serialize> JsonEncoder<T> {
    /// An encoder for messages of type `T`.
    pub fn new() -> Self {
        Self(PhantomData)
    }
}

impl<T: Serialize> Default for JsonEncoder<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Serialize> Encoder<T> for JsonEncoder<T> {
    fn encode(&mut self, value: T, out: &mut BytesMut) -> Result<()> {
        serde_json::to_writer(out.writer(), &value).map_err(JsonError::Unwritable)?;
        out.put_u8(b'\n');
        Ok(())
    }
}

impl<T> fmt::Debug for JsonEncoder<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JsonEncoder").finish()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::testing::{DecoderVerifier, EmbeddedChannel};

    fn verifier(limit: usize) -> DecoderVerifier<Value> {
        DecoderVerifier::new(move || JsonDecoder::new(limit))
    }

    #[test]
    fn values_are_found_however_they_are_separated() {
        let input =
            "\u{feff}{\"a\":\"}\\\"\"}[1,\r\n [2]]\r\n\u{feff}\x1e\"é\\\\\"true{} -1.5 null";
        let expected = json!([{"a": "}\""}, [1, [2]], "é\\", true, {}, -1.5, null]);
        verifier(32).assert_decodes(input.as_bytes(), expected.as_array().unwrap().clone());
    }

    #[test]
    fn an_invalid_value_is_named_and_costs_only_itself() {
        let decoded = verifier(32).decode(b"{\"a\":}\n{\"cut\n]\n\"\xe9\"\n7\n[");
        for (number, error) in (1..).zip(&decoded[..3]) {
            let text = error.as_ref().unwrap_err();
            assert!(text.starts_with(&format!("JSON value {number} is invalid: ")), "{text}");
        }
        assert_eq!(decoded[3], Err(JsonError::InvalidUtf8 { number: 4, offset: 1 }.to_string()));
        assert_eq!(decoded[4..], [Ok(json!(7)), Err(FrameError::Truncated.to_string())]);
    }

    #[test]
    fn only_the_value_that_is_too_long_is_skipped() {
        let too_long = || Err(FrameError::TooLong { limit: 3 }.to_string());
        assert_eq!(
            verifier(3).decode(b"[\"]]]]\",[]][1]1234[2]123 [12]"),
            [too_long(), Ok(json!([1])), too_long(), Ok(json!([2])), Ok(json!(123)), too_long()]
        );
    }

    #[test]
    fn utf16_is_refused_by_name() {
        for input in [&b"\xff\xfe{\0}\0"[..], b"{\0}\0", b"\0{\0}"] {
            assert_eq!(verifier(32).decode(input), [Err(JsonError::NotUtf8.to_string())]);
        }
    }

    #[test]
    fn deep_nesting_is_an_error_and_no_overflow() {
        let mut channel = EmbeddedChannel::with_handler(JsonDecoder::<Value>::new(1 << 20));
        channel.write_inbound_bytes(["[", "]"].map(|bracket| bracket.repeat(100_000)).concat());
        assert!(channel.take_error().unwrap().to_string().contains("recursion limit"));
    }

    #[test]
    fn the_encoder_writes_one_line_for_each_value() {
        let mut channel = EmbeddedChannel::with_handler(JsonEncoder::<Value>::new());
        channel.write_outbound(json!({"text": "a\nb"}));
        channel.write_outbound(json!(1));
        assert_eq!(channel.read_outbound_bytes(), "{\"text\":\"a\\nb\"}\n1\n");
    }
}
