//! The wire format: RESP commands in, replies out.

use std::fmt::Write;
use std::{iter, mem};

use netcore::codec::{Decoder, Encoder};
use netcore::{Buf, BufMut, Bytes, BytesMut, Error, Result};

const MAX_LINE: usize = 64 << 10;
const MAX_WORDS: usize = 64 << 10;
const MAX_COMMAND: usize = 16 << 20;
const USUAL_COMMAND: usize = 128;

/// A command's name, and then its arguments. They share one allocation, each behind its length.
#[derive(Debug, Default, PartialEq)]
pub struct Command(Vec<u8>);

impl Command {
    pub fn push(&mut self, word: &[u8]) {
        if self.0.is_empty() {
            self.0 = Vec::with_capacity(USUAL_COMMAND);
        }
        self.0.extend_from_slice(&(word.len() as u32).to_ne_bytes());
        self.0.extend_from_slice(word);
    }

    pub fn words(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.0[..];
        iter::from_fn(move || {
            let length = rest.try_get_u32_ne().ok()?;
            rest.split_off(..length as usize)
        })
    }
}

pub enum Reply {
    Ok,
    Pong,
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
    command: Command,
    missing_words: usize,
    size: usize,
    /// The length of the word whose bytes come next.
    word_length: Option<usize>,
    /// How much of the input is known to have no line feed.
    searched: usize,
}

fn count(digits: &[u8], most: usize) -> Option<usize> {
    let digits = Some(digits.strip_prefix(b"+").unwrap_or(digits)).filter(|all| !all.is_empty())?;
    digits.iter().try_fold(0, |count, digit| {
        Some(count * 10 + char::from(*digit).to_digit(10)? as usize).filter(|count| *count <= most)
    })
}

/// Each step takes what it can from `input`, and returns whether that was enough.
impl Resp {
    fn take_word(&mut self, input: &mut &[u8], length: usize) -> Result<bool> {
        match input.get(length..length + 2) {
            None => return Ok(false),
            Some(b"\r\n") => self.command.push(&input[..length]),
            Some(_) => return Err(broken("a bulk string is longer than it said")),
        }
        input.advance(length + 2);
        (self.word_length, self.missing_words) = (None, self.missing_words - 1);
        Ok(true)
    }

    fn take_line(&mut self, input: &mut &[u8]) -> Result<bool> {
        let reach = input.len().min(MAX_LINE);
        let Some(found) = input[self.searched..reach].iter().position(|byte| *byte == b'\n') else {
            self.searched = reach;
            return if reach < MAX_LINE { Ok(false) } else { Err(broken("a line beyond 64 KiB")) };
        };
        let end = mem::take(&mut self.searched) + found;
        match (input[..end].trim_ascii_end(), self.missing_words) {
            ([b'*', digits @ ..], 0) => {
                let words =
                    count(digits, MAX_WORDS).ok_or_else(|| broken("invalid array length"))?;
                (self.missing_words, self.size) = (words, 0);
            }
            // Typed by hand.
            (line, 0) => {
                let words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
                words.for_each(|word| self.command.push(word));
            }
            ([b'$', digits @ ..], _) => {
                let length = count(digits, MAX_COMMAND - self.size)
                    .ok_or_else(|| broken("invalid bulk length, or a command beyond 16 MiB"))?;
                (self.word_length, self.size) = (Some(length), self.size + length);
            }
            _ => return Err(broken("expected a bulk string")),
        }
        input.advance(end + 1);
        Ok(true)
    }

    fn take_command(&mut self, input: &mut &[u8]) -> Result<bool> {
        while self.missing_words > 0 || self.command.0.is_empty() {
            let was_enough = match self.word_length {
                Some(length) => self.take_word(input, length)?,
                None => self.take_line(input)?,
            };
            if !was_enough {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

impl Decoder for Resp {
    type Item = Command;

    /// An error consumes nothing, which tells the pipeline to drop all further input.
    fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Command>> {
        let mut rest = &input[..];
        let is_whole = self.take_command(&mut rest)?;
        input.advance(input.len() - rest.len());
        Ok(is_whole.then(|| mem::take(&mut self.command)))
    }

    fn max_buffered(&self) -> usize {
        MAX_COMMAND + 2
    }
}

impl Encoder<Reply> for Resp {
    fn encode(&mut self, reply: Reply, out: &mut BytesMut) -> Result<()> {
        match reply {
            Reply::Ok => out.put_slice(b"+OK\r\n"),
            Reply::Pong => out.put_slice(b"+PONG\r\n"),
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
