//! Turns the peer's bytes into messages. It does no I/O.

use std::mem;

use bytes::{Buf, Bytes, BytesMut};

use super::deflate::Inflater;
use super::frame::{Header, Opcode, apply_mask};
use super::options::Settings;
use super::text::{Utf8Check, whole_text};
use super::{Close, CloseCode, Fragment, MessageKind, Role, WebSocketError};

type Result<T> = std::result::Result<T, WebSocketError>;

pub(super) enum Received {
    Text(String),
    Binary(Bytes),
    Fragment(Fragment),
    Ping(Bytes),
    Pong(Bytes),
    Close(Close),
}

pub(super) struct Reader {
    role: Role,
    inflater: Option<Inflater>,
    /// Only a message that does not arrive in one piece needs this.
    assembly: Option<Box<Assembly>>,
}

struct Assembly {
    kind: MessageKind,
    compressed: bool,
    /// The frame whose payload is arriving; its length counts down.
    frame: Option<Header>,
    /// What the frames so far declared, to hold against the limit.
    declared: u64,
    content: Content,
}

/// A message's data so far. Only one of `text` and `bytes` is used.
struct Content {
    text: String,
    bytes: Vec<u8>,
    check: Option<Utf8Check>,
    as_string: bool,
    length: usize,
    limit: usize,
}

impl Content {
    fn push(&mut self, data: &[u8]) -> Result<()> {
        if data.len() > self.limit - self.length {
            return Err(WebSocketError::TooLarge { limit: self.limit });
        }
        self.length += data.len();
        match &mut self.check {
            Some(check) if self.as_string => {
                return check.feed(data, |text| self.text.push_str(text));
            }
            Some(check) => check.feed(data, |_| {})?,
            None => {}
        }
        self.bytes.extend_from_slice(data);
        Ok(())
    }
}

impl Reader {
    pub(super) fn new(role: Role, inflates: bool) -> Self {
        Self { role, inflater: inflates.then(Inflater::default), assembly: None }
    }

    /// Takes the next message from `input`. When it returns `None`, all that is left there is
    /// part of a header or of a control frame.
    #[inline]
    pub(super) fn next(
        &mut self,
        input: &mut BytesMut,
        settings: &Settings,
    ) -> Result<Option<Received>> {
        loop {
            if self.assembly.as_ref().is_some_and(|assembly| assembly.frame.is_some()) {
                match self.read_payload(input, settings)? {
                    None if !input.is_empty() => continue,
                    received => return Ok(received),
                }
            }
            let Some((header, size)) = Header::decode(input)? else { return Ok(None) };
            self.check(&header, settings)?;
            let is_here = header.length <= (input.len() - size) as u64;
            let is_plain = header.last && !header.compressed && !settings.fragments;
            match header.opcode {
                Opcode::Start(kind) if is_here && is_plain => {
                    let payload = take_payload(input, header, size);
                    return Ok(Some(match kind {
                        MessageKind::Text => Received::Text(whole_text(&payload)?.to_owned()),
                        MessageKind::Binary => Received::Binary(payload),
                    }));
                }
                Opcode::Start(_) | Opcode::Continuation => {
                    input.advance(size);
                    self.begin_frame(header, settings);
                }
                _ if !is_here => return Ok(None),
                Opcode::Ping => return Ok(Some(Received::Ping(take_payload(input, header, size)))),
                Opcode::Pong => return Ok(Some(Received::Pong(take_payload(input, header, size)))),
                Opcode::Close => return read_close(&take_payload(input, header, size)).map(Some),
            }
        }
    }

    #[inline]
    fn check(&self, header: &Header, settings: &Settings) -> Result<()> {
        let limit = settings.max_message_bytes;
        let declared = self.assembly.as_ref().map_or(0, |assembly| assembly.declared);
        if header.mask.is_some() != (self.role == Role::Server) {
            Err(WebSocketError::WrongMasking)
        } else if header.compressed && self.inflater.is_none() {
            Err(WebSocketError::ReservedBit)
        } else if header.opcode.is_control() {
            Ok(())
        } else if (header.opcode == Opcode::Continuation) != self.assembly.is_some() {
            Err(WebSocketError::BadFragmentOrder)
        } else if header.length > limit as u64 - declared {
            Err(WebSocketError::TooLarge { limit })
        } else {
            Ok(())
        }
    }

    fn begin_frame(&mut self, header: Header, settings: &Settings) {
        if let Opcode::Start(kind) = header.opcode {
            let is_text = kind == MessageKind::Text;
            let content = Content {
                text: String::new(),
                bytes: Vec::new(),
                check: is_text.then(Utf8Check::default),
                as_string: is_text && !settings.fragments,
                length: 0,
                limit: settings.max_message_bytes,
            };
            let compressed = header.compressed;
            self.assembly =
                Some(Box::new(Assembly { kind, compressed, frame: None, declared: 0, content }));
        }
        if let Some(assembly) = &mut self.assembly {
            assembly.declared += header.length;
            assembly.frame = Some(header);
        }
    }

    /// Takes what is there of the present frame, and returns what that completes.
    fn read_payload(
        &mut self,
        input: &mut BytesMut,
        settings: &Settings,
    ) -> Result<Option<Received>> {
        let Some(Assembly { kind, compressed, frame, declared, content }) =
            self.assembly.as_deref_mut()
        else {
            return Ok(None);
        };
        let Some(header) = frame else { return Ok(None) };
        let length = header.length.min(input.len() as u64) as usize;
        let data = &mut input[..length];
        if let Some(mask) = &mut header.mask {
            apply_mask(data, mask);
        }
        let mut inflater = self.inflater.as_mut().filter(|_| *compressed);
        match &mut inflater {
            Some(inflater) => inflater.feed(data, |piece| content.push(piece))?,
            None => content.push(data)?,
        }
        input.advance(length);
        header.length -= length as u64;
        let Some(Header { last, .. }) = frame.take_if(|header| header.length == 0) else {
            return Ok(None);
        };
        if last {
            inflater.map_or(Ok(()), |inflater| inflater.finish(|piece| content.push(piece)))?;
            content.check.as_ref().map_or(Ok(()), Utf8Check::finish)?;
        }
        let received = if settings.fragments {
            (*declared, content.length) = (0, 0);
            Received::Fragment(Fragment {
                kind: *kind,
                data: mem::take(&mut content.bytes).into(),
                last,
            })
        } else if !last {
            return Ok(None);
        } else if content.as_string {
            Received::Text(mem::take(&mut content.text))
        } else {
            Received::Binary(mem::take(&mut content.bytes).into())
        };
        self.assembly.take_if(|_| last);
        Ok(Some(received))
    }
}

/// Unmasks in place. A large payload that ends its read is not copied; any other is, so that
/// keeping it does not keep the read.
#[inline]
fn take_payload(input: &mut BytesMut, header: Header, header_size: usize) -> Bytes {
    let (length, end) = (header.length as usize, header_size + header.length as usize);
    if let Some(mut mask) = header.mask {
        apply_mask(&mut input[header_size..end], &mut mask);
    }
    if end == input.len() && length >= 8 << 10 {
        input.advance(header_size);
        return mem::take(input).freeze();
    }
    let payload = Bytes::copy_from_slice(&input[header_size..end]);
    input.advance(end);
    payload
}

fn read_close(payload: &[u8]) -> Result<Received> {
    let close = match payload.split_first_chunk() {
        Some((code, reason)) => {
            let code =
                CloseCode::new(u16::from_be_bytes(*code)).ok_or(WebSocketError::BadCloseCode)?;
            Close::new(code, whole_text(reason)?)
        }
        None if payload.is_empty() => Close::new(CloseCode::NO_CODE, ""),
        None => return Err(WebSocketError::BadCloseCode),
    };
    Ok(Received::Close(close))
}
