//! Holding an outbound body to what its head has promised.

use super::facts::Framing;
use crate::InvalidMessage;
use crate::rules::content::OmittedBody;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum BodyEncoder {
    Length {
        declared: u64,
        written: u64,
    },
    Chunked,
    UntilClose,
    /// The message may have no body, so whatever is written for one is left out.
    Omitted(OmittedBody),
}

impl BodyEncoder {
    pub(super) const OMITTED: Self = Self::Omitted(OmittedBody::new());

    #[inline]
    pub(super) fn new(framing: Framing) -> Self {
        match framing {
            Framing::Length(declared) => Self::Length { declared, written: 0 },
            Framing::Chunked => Self::Chunked,
            Framing::UntilClose => Self::UntilClose,
        }
    }

    /// Counts a piece of `len` bytes.
    pub(super) fn admit(&mut self, len: u64) -> Result<(), InvalidMessage> {
        match self {
            Self::Length { declared, written } => {
                *written = written.saturating_add(len);
                if written > declared {
                    return self.finish();
                }
            }
            Self::Omitted(body) => body.count(len),
            Self::Chunked | Self::UntilClose => {}
        }
        Ok(())
    }

    pub(super) fn finish(&self) -> Result<(), InvalidMessage> {
        match *self {
            Self::Length { declared, written } if written != declared => {
                Err(InvalidMessage::LengthMismatch { declared, actual: written })
            }
            _ => Ok(()),
        }
    }
}

/// What is known of a body when its head is written.
#[derive(Clone, Copy)]
pub(super) enum Outline {
    Whole { len: u64, has_trailers: bool },
    Streamed,
}

impl Outline {
    #[inline]
    pub(super) fn len(self) -> Option<u64> {
        if let Self::Whole { len, .. } = self { Some(len) } else { None }
    }

    /// The framing for this body, to a peer that may not understand chunks. `declared` agrees with
    /// its length.
    #[inline]
    pub(super) fn framing(self, declared: Option<u64>, may_chunk: bool) -> Framing {
        match (self, declared) {
            (_, Some(declared)) => Framing::Length(declared),
            (Self::Whole { has_trailers: true, .. } | Self::Streamed, None) if may_chunk => {
                Framing::Chunked
            }
            (Self::Whole { len, .. }, None) => Framing::Length(len),
            (Self::Streamed, None) => Framing::UntilClose,
        }
    }
}
