//! Frames and field sections, spelled out.

use netcore::BytesMut;
use netcore_http::rules::packing::put_string;

pub const DATA: u64 = 0x00;
pub const HEADERS: u64 = 0x01;
pub const CANCEL_PUSH: u64 = 0x03;
pub const SETTINGS: u64 = 0x04;
pub const PUSH_PROMISE: u64 = 0x05;
pub const GOAWAY: u64 = 0x07;
pub const MAX_PUSH_ID: u64 = 0x0d;
pub const GREASE: u64 = 0x1f * 1_000_000 + 0x21;

pub fn number(value: u64) -> Vec<u8> {
    match value {
        ..0x40 => vec![value as u8],
        0x40..0x4000 => (value as u16 | 0x4000).to_be_bytes().into(),
        _ => (value | 3 << 62).to_be_bytes().into(),
    }
}

pub fn take_number(input: &mut &[u8]) -> Option<u64> {
    let bytes = input.split_off(..1 << (input.first()? >> 6))?;
    Some(
        bytes[1..].iter().fold(u64::from(bytes[0] & 0x3f), |sum, byte| sum << 8 | u64::from(*byte)),
    )
}

pub fn frame(kind: u64, payload: impl AsRef<[u8]>) -> Vec<u8> {
    [&number(kind), &number(payload.as_ref().len() as u64), payload.as_ref()].concat()
}

pub fn frames(mut input: &[u8]) -> impl Iterator<Item = (u64, &[u8])> {
    std::iter::from_fn(move || {
        let (kind, length) = (take_number(&mut input)?, take_number(&mut input)? as usize);
        Some((kind, input.split_off(..length.min(input.len()))?))
    })
}

/// `HEADERS`, with literals only.
pub fn headers(fields: &[(&str, &str)]) -> Vec<u8> {
    let mut section = BytesMut::from(&[0, 0][..]);
    for (name, value) in fields {
        put_string(&mut section, 0x20, 3, name.as_bytes());
        put_string(&mut section, 0x00, 7, value.as_bytes());
    }
    frame(HEADERS, section)
}

/// The head for `"METHOD /path"`.
pub fn request(line: &str, more: &[(&str, &str)]) -> Vec<u8> {
    let (method, path) = line.split_once(' ').unwrap();
    let first = [(":method", method), (":scheme", "https"), (":authority", "a"), (":path", path)];
    headers(&[&first, more].concat())
}

pub fn status(code: &str) -> Vec<u8> {
    headers(&[(":status", code)])
}
