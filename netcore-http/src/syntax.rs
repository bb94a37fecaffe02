//! The small productions of RFC 9110 and RFC 3986 that several parts check.

use std::net::Ipv6Addr;

const fn alphanumerics_and(others: &[u8]) -> [bool; 256] {
    let mut table = [false; 256];
    let mut at = 0;
    while at < 256 {
        table[at] = (at as u8).is_ascii_alphanumeric();
        at += 1;
    }
    at = 0;
    while at < others.len() {
        table[others[at] as usize] = true;
        at += 1;
    }
    table
}

static TOKEN: [bool; 256] = alphanumerics_and(b"!#$%&'*+-.^_`|~");
static REGISTERED_NAME: [bool; 256] = alphanumerics_and(b"-._~%!$&'()*+,;=");

#[inline]
pub(crate) fn is_token_byte(byte: u8) -> bool {
    TOKEN[usize::from(byte)]
}

#[inline]
pub(crate) fn is_token(text: &[u8]) -> bool {
    !text.is_empty() && text.iter().all(|&byte| is_token_byte(byte))
}

/// RFC 9110, section 5.5. The fold has no early exit, so it is vectorized.
#[inline]
pub(crate) fn is_field_value(text: &[u8]) -> bool {
    text.iter().fold(true, |ok, &byte| ok & ((byte >= b' ') & (byte != 0x7f) | (byte == b'\t')))
}

/// Whether `text` can stand between the spaces of a request line.
#[inline]
pub(crate) fn is_target_text(text: &[u8]) -> bool {
    text.iter().fold(true, |ok, &byte| ok & (byte > b' ') & (byte != 0x7f))
        && (text.is_ascii() || str::from_utf8(text).is_ok())
}

/// The members of a comma-separated list, without the empty ones (RFC 9110, section 5.6.1).
pub(crate) fn list(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    value.split(|&byte| byte == b',').map(<[u8]>::trim_ascii).filter(|member| !member.is_empty())
}

/// Digits alone: no sign, no space.
pub(crate) fn decimal(text: &[u8]) -> Option<u64> {
    if text.is_empty() {
        return None;
    }
    text.iter().try_fold(0u64, |number, &byte| {
        number.checked_mul(10)?.checked_add(char::from(byte).to_digit(10)?.into())
    })
}

/// Splits `host[:port]`, if it is well formed. Either part may be empty.
#[inline]
pub(crate) fn host_and_port(authority: &[u8]) -> Option<(&[u8], &[u8])> {
    let host_len = if let [b'[', rest @ ..] = authority {
        let address = &rest[..memchr::memchr(b']', rest)?];
        // Some clients leave the zone of a link-local address in.
        let (bare, zone) = address.split_at(memchr::memchr(b'%', address).unwrap_or(address.len()));
        str::from_utf8(bare).ok()?.parse::<Ipv6Addr>().ok()?;
        zone.iter().all(|&byte| REGISTERED_NAME[usize::from(byte)]).then_some(address.len() + 2)?
    } else {
        authority.iter().take_while(|&&byte| REGISTERED_NAME[usize::from(byte)]).count()
    };
    match authority.split_at(host_len) {
        (host, []) => Some((host, &[])),
        (host, [b':', port @ ..]) if port.iter().all(u8::is_ascii_digit) => Some((host, port)),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_authority_is_a_host_and_an_optional_port() {
        for (text, host, port) in [
            ("example.com", "example.com", ""),
            ("my_service:80", "my_service", "80"),
            ("[::1]:8080", "[::1]", "8080"),
            ("[fe80::1%25eth0]", "[fe80::1%25eth0]", ""),
            ("a:", "a", ""),
            ("", "", ""),
        ] {
            assert_eq!(host_and_port(text.as_bytes()), Some((host.as_bytes(), port.as_bytes())));
        }
        for text in ["a b", "a/b", "user@a", "a:b", "a:1:2", "[::1", "[x]", "[::1]x", "::1", "é"] {
            assert_eq!(host_and_port(text.as_bytes()), None, "{text}");
        }
    }

    #[test]
    fn a_decimal_is_digits_alone_and_fits_64_bits() {
        assert_eq!(decimal(b"007"), Some(7));
        assert_eq!(decimal(b"18446744073709551615"), Some(u64::MAX));
        for text in ["", "+1", "-1", "1 ", "0x1", "1,1", "18446744073709551616"] {
            assert_eq!(decimal(text.as_bytes()), None, "{text}");
        }
    }
}
