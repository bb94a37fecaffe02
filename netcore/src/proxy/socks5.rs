//! The client's side of SOCKS5 (RFC 1928), with a user name and a password (RFC 1929).

use std::mem;
use std::net::IpAddr;

use bytes::{Buf, BytesMut};

use super::error::TunnelError;
use super::{Credentials, Dialogue, Turn};
use crate::address::Address;

const VERSION: u8 = 5;
const LOGIN_VERSION: u8 = 1;
const CONNECT: u8 = 1;
const ANONYMOUS: u8 = 0;
const PASSWORD: u8 = 2;
const NO_METHOD: u8 = 0xff;
const IPV4: u8 = 1;
const NAME: u8 = 3;
const IPV6: u8 = 4;
const MALFORMED: TunnelError = TunnelError::Malformed("SOCKS5");

struct Socks5 {
    awaited: Awaited,
    login: Option<Vec<u8>>,
    request: Vec<u8>,
}

enum Awaited {
    Method,
    Verdict,
    Reply,
}

/// `field` behind its length.
fn counted(field: &[u8], what: &'static str) -> Result<Vec<u8>, TunnelError> {
    let length = u8::try_from(field.len()).map_err(|_| TunnelError::Unsendable(what))?;
    Ok([&[length], field].concat())
}

pub(super) fn begin(
    target: &Address,
    credentials: Option<&Credentials>,
) -> Result<(Vec<u8>, Box<dyn Dialogue>), TunnelError> {
    let (kind, host, port) = match target {
        Address::Ip(address) => match address.ip() {
            IpAddr::V4(ip) => (IPV4, ip.octets().into(), address.port()),
            IpAddr::V6(ip) => (IPV6, ip.octets().into(), address.port()),
        },
        Address::Host(name, port) => {
            (NAME, counted(name.as_bytes(), "a host name of over 255 bytes")?, *port)
        }
        _ => return Err(TunnelError::Unsendable("a target that has no host and port")),
    };
    let request = [&[VERSION, CONNECT, 0, kind], &host[..], &port.to_be_bytes()].concat();
    let (greeting, login) = match credentials {
        None => (vec![VERSION, 1, ANONYMOUS], None),
        Some(Credentials { user, password }) => {
            let user = counted(user, "a user name of over 255 bytes")?;
            let password = counted(password, "a password of over 255 bytes")?;
            (
                vec![VERSION, 2, ANONYMOUS, PASSWORD],
                Some([vec![LOGIN_VERSION], user, password].concat()),
            )
        }
    };
    Ok((greeting, Box::new(Socks5 { awaited: Awaited::Method, login, request })))
}

impl Dialogue for Socks5 {
    fn hear(&mut self, input: &mut BytesMut) -> Result<Turn, TunnelError> {
        let (next, words) = match (&self.awaited, &input[..]) {
            (_, [] | [_]) => return Ok(Turn::Wait),
            (Awaited::Method, [VERSION, ANONYMOUS, ..]) | (Awaited::Verdict, [_, 0, ..]) => {
                (Awaited::Reply, mem::take(&mut self.request))
            }
            (Awaited::Method, [VERSION, PASSWORD, ..]) => {
                (Awaited::Verdict, self.login.take().ok_or(TunnelError::Unauthorized)?)
            }
            (Awaited::Method, [VERSION, NO_METHOD, ..]) | (Awaited::Verdict, _) => {
                return Err(TunnelError::Unauthorized);
            }
            (Awaited::Reply, [VERSION, 0, ..]) => return take_reply(input),
            (Awaited::Reply, [VERSION, code, ..]) => return Err(TunnelError::Reply(*code)),
            _ => return Err(MALFORMED),
        };
        input.advance(2);
        self.awaited = next;
        Ok(Turn::Say(words))
    }
}

/// A successful reply ends in an address and a port, which only its length matters of.
fn take_reply(input: &mut BytesMut) -> Result<Turn, TunnelError> {
    let address = match input.get(3..5) {
        None => return Ok(Turn::Wait),
        Some([IPV4, _]) => 4,
        Some([IPV6, _]) => 16,
        Some([NAME, length]) => 1 + usize::from(*length),
        Some(_) => return Err(MALFORMED),
    };
    let length = 4 + address + 2;
    if input.len() < length {
        return Ok(Turn::Wait);
    }
    input.advance(length);
    Ok(Turn::Open)
}
