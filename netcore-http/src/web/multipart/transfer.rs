//! A part's `Content-Transfer-Encoding` (RFC 2045, section 6), which some old clients still send.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT as BASE64;
use bytes::Bytes;

use crate::web::RequestError;

pub(super) enum Transfer {
    Plain,
    /// With the symbols that do not yet make a group of four.
    Base64(Vec<u8>),
}

impl Transfer {
    pub(super) fn named(header: Option<&[u8]>) -> Result<Self, RequestError> {
        let found = String::from_utf8_lossy(header.unwrap_or_default());
        match &*found.trim().to_ascii_lowercase() {
            "" | "7bit" | "8bit" | "binary" => Ok(Self::Plain),
            "base64" => Ok(Self::Base64(Vec::new())),
            _ => Err(RequestError::Unsupported {
                what: "Content-Transfer-Encoding",
                found: found.into(),
                expected: "the part as it is, or in base64",
            }),
        }
    }

    /// Decodes the next piece of `field`. At its end, `None`, it gives what is left and then `None`.
    pub(super) fn decode(
        &mut self,
        piece: Option<Bytes>,
        field: &str,
    ) -> Result<Option<Bytes>, RequestError> {
        let Self::Base64(symbols) = self else { return Ok(piece) };
        let ready = match piece {
            Some(piece) => {
                symbols.extend(piece.iter().filter(|byte| !byte.is_ascii_whitespace()));
                symbols.len() / 4 * 4
            }
            None if symbols.is_empty() => return Ok(None),
            None => symbols.len(),
        };
        let (mut decoded, mut start) = (Vec::new(), 0);
        // Padding may end any group, wherever the pieces happen to end.
        while start < ready {
            let padding = memchr::memchr(b'=', &symbols[start..ready]);
            let end = padding.map_or(ready, |at| (start + at / 4 * 4 + 4).min(ready));
            BASE64.decode_vec(&symbols[start..end], &mut decoded).map_err(|_| {
                RequestError::field(
                    field,
                    "it is not base64, as its Content-Transfer-Encoding says",
                )
            })?;
            start = end;
        }
        symbols.drain(..ready);
        Ok(Some(decoded.into()))
    }
}
