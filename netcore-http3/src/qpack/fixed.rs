//! The static table (RFC 9204, appendix A).

const STATIC: [(&str, &str); 99] = [
    (":authority", ""),
    (":path", "/"),
    ("age", "0"),
    ("content-disposition", ""),
    ("content-length", "0"),
    ("cookie", ""),
    ("date", ""),
    ("etag", ""),
    ("if-modified-since", ""),
    ("if-none-match", ""),
    ("last-modified", ""),
    ("link", ""),
    ("location", ""),
    ("referer", ""),
    ("set-cookie", ""),
    (":method", "CONNECT"),
    (":method", "DELETE"),
    (":method", "GET"),
    (":method", "HEAD"),
    (":method", "OPTIONS"),
    (":method", "POST"),
    (":method", "PUT"),
    (":scheme", "http"),
    (":scheme", "https"),
    (":status", "103"),
    (":status", "200"),
    (":status", "304"),
    (":status", "404"),
    (":status", "503"),
    ("accept", "*/*"),
    ("accept", "application/dns-message"),
    ("accept-encoding", "gzip, deflate, br"),
    ("accept-ranges", "bytes"),
    ("access-control-allow-headers", "cache-control"),
    ("access-control-allow-headers", "content-type"),
    ("access-control-allow-origin", "*"),
    ("cache-control", "max-age=0"),
    ("cache-control", "max-age=2592000"),
    ("cache-control", "max-age=604800"),
    ("cache-control", "no-cache"),
    ("cache-control", "no-store"),
    ("cache-control", "public, max-age=31536000"),
    ("content-encoding", "br"),
    ("content-encoding", "gzip"),
    ("content-type", "application/dns-message"),
    ("content-type", "application/javascript"),
    ("content-type", "application/json"),
    ("content-type", "application/x-www-form-urlencoded"),
    ("content-type", "image/gif"),
    ("content-type", "image/jpeg"),
    ("content-type", "image/png"),
    ("content-type", "text/css"),
    ("content-type", "text/html; charset=utf-8"),
    ("content-type", "text/plain"),
    ("content-type", "text/plain;charset=utf-8"),
    ("range", "bytes=0-"),
    ("strict-transport-security", "max-age=31536000"),
    ("strict-transport-security", "max-age=31536000; includesubdomains"),
    ("strict-transport-security", "max-age=31536000; includesubdomains; preload"),
    ("vary", "accept-encoding"),
    ("vary", "origin"),
    ("x-content-type-options", "nosniff"),
    ("x-xss-protection", "1; mode=block"),
    (":status", "100"),
    (":status", "204"),
    (":status", "206"),
    (":status", "302"),
    (":status", "400"),
    (":status", "403"),
    (":status", "421"),
    (":status", "425"),
    (":status", "500"),
    ("accept-language", ""),
    ("access-control-allow-credentials", "FALSE"),
    ("access-control-allow-credentials", "TRUE"),
    ("access-control-allow-headers", "*"),
    ("access-control-allow-methods", "get"),
    ("access-control-allow-methods", "get, post, options"),
    ("access-control-allow-methods", "options"),
    ("access-control-expose-headers", "content-length"),
    ("access-control-request-headers", "content-type"),
    ("access-control-request-method", "get"),
    ("access-control-request-method", "post"),
    ("alt-svc", "clear"),
    ("authorization", ""),
    ("content-security-policy", "script-src 'none'; object-src 'none'; base-uri 'none'"),
    ("early-data", "1"),
    ("expect-ct", ""),
    ("forwarded", ""),
    ("if-range", ""),
    ("origin", ""),
    ("purpose", "prefetch"),
    ("server", ""),
    ("timing-allow-origin", "*"),
    ("upgrade-insecure-requests", "1"),
    ("user-agent", ""),
    ("x-forwarded-for", ""),
    ("x-frame-options", "deny"),
    ("x-frame-options", "sameorigin"),
];

const LONGEST_NAME: usize = 32;

/// The indices in the order of their names' lengths, and where each length begins among them.
static BY_LENGTH: ([u8; STATIC.len()], [u8; LONGEST_NAME + 2]) = {
    let (mut indices, mut starts) = ([0; STATIC.len()], [0; LONGEST_NAME + 2]);
    let (mut place, mut length) = (0, 0);
    while length <= LONGEST_NAME {
        let mut index = 0;
        while index < STATIC.len() {
            if STATIC[index].0.len() == length {
                indices[place] = index as u8;
                place += 1;
            }
            index += 1;
        }
        length += 1;
        starts[length] = place as u8;
    }
    assert!(place == STATIC.len());
    (indices, starts)
};

/// What the table has of a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Found {
    Field(u8),
    Name(u8),
    Nothing,
}

#[inline]
pub(super) fn get(index: u64) -> Option<(&'static [u8], &'static [u8])> {
    let (name, value) = STATIC.get(usize::try_from(index).ok()?)?;
    Some((name.as_bytes(), value.as_bytes()))
}

#[inline]
pub(super) fn find(name: &[u8], value: &[u8]) -> Found {
    let (indices, starts) = &BY_LENGTH;
    let Some(&[start, end]) = starts.get(name.len()..name.len() + 2) else { return Found::Nothing };
    let mut found = Found::Nothing;
    for &index in &indices[start.into()..end.into()] {
        let (known, known_value) = STATIC[usize::from(index)];
        let matters = found == Found::Nothing || known_value.as_bytes() == value;
        if matters && known.as_bytes() == name {
            if known_value.as_bytes() == value {
                return Found::Field(index);
            }
            found = Found::Name(index);
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_entry_is_found_at_its_index_and_another_value_at_the_first_of_its_name() {
        for (index, (name, value)) in STATIC.into_iter().enumerate() {
            let first = STATIC.iter().position(|(other, _)| *other == name).unwrap();
            assert_eq!(find(name.as_bytes(), value.as_bytes()), Found::Field(index as u8));
            assert_eq!(find(name.as_bytes(), b"other"), Found::Name(first as u8));
        }
        assert_eq!(find(b"", b""), Found::Nothing);
        assert_eq!(find(&[b'x'; 33], b""), Found::Nothing);
    }
}
