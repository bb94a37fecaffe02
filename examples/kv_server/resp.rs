//! The wire format: RESP commands in, replies out.

use std::fmt::Write;
use std::mem;

use netcore::codec::{Decoder, Encoder};
use netcore::{Buf, BufMut, Bytes, BytesMut, Error, Result};

const MAX_LINE: usize = 64 << 10;
const MAX_WORDS: usize = 64 << 10;
const MAX_COMMAND: usize = 16 << 20;

/// A command's name, and then its arguments.
#[derive(Debug, PartialEq)]
pub struct Command(pub Vec<Bytes>);

pub enum Reply {
    Status(&'static str),
    Error(String),
    Integer(i64),
    Value(Option<Bytes>),
    List(Vec<Bytes>),
}

#[derive(Debug, thiserror::Error)]
#[error("Protocol error: {0}")]
pub struct ProtocolError(&'static str);

fn broken(cause: &'static str) -> Error {
    Error::other(ProtocolError(cause))
}

/// It keeps its place within a command, so each byte is looked at once however they arrive.
#[derive(Default)]
pub struct Resp {
    words: Vec<Bytes>,
    missing_words: usize,
    size: usize,
    /// The length of the word whose bytes come next.
    word_length: Option<usize>,
    /// How much of the input is known to have no line feed.
    searched: usize,
}

fn count(digits: &[u8], most: usize) -> Option<usize> {
    str::from_utf8(digits).ok()?.parse().ok().filter(|count| *count <= most)
}

impl Resp {
    fn take_word(&mut self, input: &mut BytesMut, length: usize) -> Result<Option<Command>> {
        match input.get(length..length + 2) {
            None => return Ok(None),
            Some(b"\r\n") => {}
            Some(_) => return Err(broken("a bulk string is longer than it said")),
        }
        // A copy, since a stored slice would keep the whole read alive.
        self.words.push(Bytes::copy_from_slice(&input[..length]));
        input.advance(length + 2);
        (self.word_length, self.missing_words) = (None, self.missing_words - 1);
        Ok((self.missing_words == 0).then(|| Command(mem::take(&mut self.words))))
    }

    fn take_line(&mut self, line: &[u8]) -> Result<Option<Command>> {
        match (line, self.missing_words) {
            ([b'*', digits @ ..], 0) => {
                let words =
                    count(digits, MAX_WORDS).ok_or_else(|| broken("invalid array length"))?;
                (self.missing_words, self.size) = (words, 0);
            }
            // Typed by hand.
            (_, 0) => {
                let words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
                let words: Vec<_> = words.map(Bytes::copy_from_slice).collect();
                return Ok((!words.is_empty()).then_some(Command(words)));
            }
            ([b'$', digits @ ..], _) => {
                let length = count(digits, MAX_COMMAND - self.size)
                    .ok_or_else(|| broken("invalid bulk length, or a command beyond 16 MiB"))?;
                (self.word_length, self.size) = (Some(length), self.size + length);
            }
            _ => return Err(broken("expected a bulk string")),
        }
        Ok(None)
    }
}

impl Decoder for Resp {
    type Item = Command;

    /// An error consumes nothing, which tells the pipeline to drop all further input.
    fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Command>> {
        if let Some(length) = self.word_length {
            return self.take_word(input, length);
        }
        let reach = input.len().min(MAX_LINE);
        let Some(found) = input[self.searched..reach].iter().position(|byte| *byte == b'\n') else {
            self.searched = reach;
            return if reach < MAX_LINE { Ok(None) } else { Err(broken("a line beyond 64 KiB")) };
        };
        let end = mem::take(&mut self.searched) + found;
        let command = self.take_line(input[..end].trim_ascii_end())?;
        input.advance(end + 1);
        Ok(command)
    }

    fn max_buffered(&self) -> usize {
        MAX_COMMAND + 2
    }
}

impl Encoder<Reply> for Resp {
    fn encode(&mut self, reply: Reply, out: &mut BytesMut) -> Result<()> {
        match reply {
            Reply::Status(text) => write!(out, "+{text}\r\n")?,
            Reply::Error(text) => write!(out, "-{text}\r\n")?,
            Reply::Integer(number) => write!(out, ":{number}\r\n")?,
            Reply::Value(None) => out.put_slice(b"$-1\r\n"),
            Reply::Value(Some(value)) => {
                write!(out, "${}\r\n", value.len())?;
                out.put_slice(&value);
                out.put_slice(b"\r\n");
            }
            Reply::List(values) => {
                write!(out, "*{}\r\n", values.len())?;
                values
                    .into_iter()
                    .try_for_each(|each| self.encode(Reply::Value(Some(each)), out))?;
            }
        }
        Ok(())
    }
}
