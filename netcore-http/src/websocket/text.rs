//! Checking UTF-8 as it arrives.

use super::WebSocketError;

/// The start of a character whose rest is still to come.
#[derive(Default)]
pub(super) struct Utf8Check {
    partial: [u8; 4],
    length: usize,
}

impl Utf8Check {
    /// Gives the whole characters of `bytes` to `take`. It fails at the first byte that no valid
    /// text can have there.
    pub(super) fn feed(
        &mut self,
        mut bytes: &[u8],
        mut take: impl FnMut(&str),
    ) -> Result<(), WebSocketError> {
        while self.length > 0
            && let Some(byte) = bytes.split_off_first()
        {
            self.partial[self.length] = *byte;
            self.length += 1;
            match str::from_utf8(&self.partial[..self.length]) {
                Ok(character) => {
                    take(character);
                    self.length = 0;
                }
                Err(error) if error.error_len().is_none() => {}
                Err(_) => return Err(WebSocketError::InvalidUtf8),
            }
        }
        match simdutf8::compat::from_utf8(bytes) {
            Ok(text) => take(text),
            Err(error) if error.error_len().is_none() => {
                let (whole, partial) = bytes.split_at(error.valid_up_to());
                take(whole_text(whole)?);
                self.partial[..partial.len()].copy_from_slice(partial);
                self.length = partial.len();
            }
            Err(_) => return Err(WebSocketError::InvalidUtf8),
        }
        Ok(())
    }

    pub(super) fn finish(&self) -> Result<(), WebSocketError> {
        if self.length == 0 { Ok(()) } else { Err(WebSocketError::InvalidUtf8) }
    }
}

#[inline]
pub(super) fn whole_text(bytes: &[u8]) -> Result<&str, WebSocketError> {
    simdutf8::basic::from_utf8(bytes).map_err(|_| WebSocketError::InvalidUtf8)
}
