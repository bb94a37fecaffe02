//! Asking an HTTP proxy for a tunnel (RFC 9110, section 9.3.6).

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::{Buf, BytesMut};

use super::error::TunnelError;
use super::{Credentials, Dialogue, Turn};
use crate::address::Address;

/// The most that the answer may have, with any interim ones before it.
const MAX_ANSWER: usize = 16 << 10;
const MAX_HEADERS: usize = 128;

struct Connect {
    allowance: usize,
}

pub(super) fn begin(
    target: &Address,
    credentials: Option<&Credentials>,
) -> Result<(Vec<u8>, Box<dyn Dialogue>), TunnelError> {
    let authority = match target {
        // An interface of ours means nothing to the proxy.
        Address::Ip(address) => std::net::SocketAddr::new(address.ip(), address.port()).to_string(),
        Address::Host(name, _) if name.bytes().all(|byte| byte.is_ascii_graphic()) => {
            target.to_string()
        }
        _ => return Err(TunnelError::Unsendable("a target other than an ASCII host and a port")),
    };
    let mut request = format!("CONNECT {authority} HTTP/1.1\r\nHost: {authority}\r\n");
    if let Some(Credentials { user, password }) = credentials {
        // RFC 7617, section 2.
        if user.contains(&b':') {
            return Err(TunnelError::Unsendable("a user name with a colon"));
        }
        let token = BASE64_STANDARD.encode([user, &b":"[..], password].concat());
        request += &format!("Proxy-Authorization: Basic {token}\r\n");
    }
    Ok(((request + "\r\n").into(), Box::new(Connect { allowance: MAX_ANSWER })))
}

impl Dialogue for Connect {
    fn hear(&mut self, input: &mut BytesMut) -> Result<Turn, TunnelError> {
        loop {
            let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
            let mut answer = httparse::Response::new(&mut headers);
            // An old proxy may fold its lines (RFC 9112, section 5.2). No header matters to us.
            let parsed = httparse::ParserConfig::default()
                .allow_spaces_after_header_name_in_responses(true)
                .allow_obsolete_multiline_headers_in_responses(true)
                .allow_multiple_spaces_in_response_status_delimiters(true)
                .ignore_invalid_headers_in_responses(true)
                .parse_response(&mut answer, &input[..input.len().min(self.allowance)]);
            let length = match parsed {
                Ok(httparse::Status::Complete(length)) => length,
                Ok(_) if input.len() < self.allowance => return Ok(Turn::Wait),
                _ => return Err(TunnelError::Malformed("an HTTP head of at most 16 KiB")),
            };
            let status = answer.code.unwrap_or_default();
            input.advance(length);
            self.allowance -= length;
            match status {
                100 | 102..200 => {}
                200..300 => return Ok(Turn::Open),
                407 => return Err(TunnelError::Unauthorized),
                _ => return Err(TunnelError::Status(status)),
            }
        }
    }
}
