//! The parts of a mail: its addresses and its content.

use std::io::{self, BufWriter, Write};

use base64::prelude::{BASE64_STANDARD, Engine};

pub const MAX_SIZE: usize = 10 << 20;

#[derive(Default, serde::Serialize)]
pub struct Mail {
    pub from: String,
    pub to: Vec<String>,
    /// Bytes that are not UTF-8 become U+FFFD.
    pub data: String,
    /// The exact bytes, if `data` is not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data_base64: Option<String>,
}

impl Mail {
    pub fn print(mut self, content: Vec<u8>) -> io::Result<()> {
        self.data = String::from_utf8(content).unwrap_or_else(|error| {
            self.data_base64 = Some(BASE64_STANDARD.encode(error.as_bytes()));
            String::from_utf8_lossy(error.as_bytes()).into_owned()
        });
        let mut out = BufWriter::new(io::stdout().lock());
        serde_json::to_writer(&mut out, &self)?;
        writeln!(out)?;
        out.flush()
    }
}

/// Splits `FROM:<address> parameters`. Many clients put a space after the colon, or no brackets.
pub fn path<'a>(argument: &'a str, keyword: &str) -> Option<(&'a str, &'a str)> {
    let (start, rest) = argument.trim_start().split_at_checked(keyword.len())?;
    let rest = start.eq_ignore_ascii_case(keyword).then(|| rest.trim_start())?;
    match rest.strip_prefix('<') {
        Some(rest) => bracketed(rest),
        None => (!rest.is_empty()).then(|| rest.split_once(' ').unwrap_or((rest, ""))),
    }
}

/// Splits at the first `>` outside quotes, and drops a source route (RFC 5321, 4.1.2 and C).
fn bracketed(path: &str) -> Option<(&str, &str)> {
    let path = if path.starts_with('@') { path.split_once(':')?.1 } else { path };
    let (mut bytes, mut is_quoted) = (path.bytes().enumerate(), false);
    loop {
        match bytes.next()? {
            (_, b'"') => is_quoted = !is_quoted,
            (_, b'\\') if is_quoted => _ = bytes.next(),
            (at, b'>') if !is_quoted => return Some((&path[..at], &path[at + 1..])),
            _ => {}
        }
    }
}

/// Whether the parameters of `MAIL` state a size (RFC 1870) beyond the limit.
pub fn announces_too_much(parameters: &str) -> bool {
    let mut pairs = parameters.split(' ').filter_map(|pair| pair.split_once('='));
    pairs.any(|(name, value)| {
        name.eq_ignore_ascii_case("SIZE")
            && value.parse().is_ok_and(|size: f64| size > MAX_SIZE as f64)
    })
}

/// The lines of `DATA`, so far.
pub struct Content {
    /// Dropped once it is too large.
    bytes: Option<Vec<u8>>,
    /// CRLF, unless the client ended the command itself with a bare LF. Taking any other ending
    /// around the last dot would let one mail's text pass for a second mail.
    ending: &'static [u8],
    is_after_ending: bool,
}

impl Content {
    pub fn after(command: &[u8]) -> Self {
        let ending: &[u8] = if command.ends_with(b"\r\n") { b"\r\n" } else { b"\n" };
        Self { bytes: Some(Vec::new()), ending, is_after_ending: true }
    }

    pub fn ends_with(&self, line: &[u8]) -> bool {
        self.is_after_ending
            && matches!(line, [b'.', rest @ ..] if rest == self.ending || rest == b"\r\n")
    }

    pub fn push(&mut self, line: &[u8]) {
        self.is_after_ending = line.ends_with(self.ending);
        // RFC 5321, 4.5.2: a dot that starts a line with more in it was added by the client.
        let unstuffed = line.strip_prefix(b".").filter(|rest| !matches!(*rest, b"\n" | b"\r\n"));
        let line = unstuffed.unwrap_or(line);
        self.bytes.take_if(|bytes| bytes.len() + line.len() > MAX_SIZE);
        if let Some(bytes) = &mut self.bytes {
            bytes.extend_from_slice(line);
        }
    }

    pub fn overflow(&mut self) {
        (self.bytes, self.is_after_ending) = (None, true);
    }

    pub fn into_bytes(self) -> Option<Vec<u8>> {
        self.bytes
    }
}
