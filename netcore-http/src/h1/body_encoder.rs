//! Holding an outbound body to what its head has promised.

use super::facts::Framing;
use crate::InvalidMessage;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum BodyEncoder {
    Length {
        declared: u64,
        written: u64,
    },
    Chunked,
    UntilClose,
    /// The message may have no body, so whatever is written for one is left out.
    Omitted {
        dropped: u64,
    },
}

impl BodyEncoder {
    pub(super) const OMITTED: Self = Self::Omitted { dropped: 0 };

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
            // Even the smallest piece costs its writer some work, and the largest, a file, little.
            Self::Omitted { dropped } => *dropped += len.clamp(64, 64 << 10),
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
    /// The framing for this body, to a peer that may not understand chunks.
    #[inline]
    pub(super) fn framing(
        self,
        declared: Option<u64>,
        may_chunk: bool,
    ) -> Result<Framing, InvalidMessage> {
        match (self, declared) {
            (Self::Whole { len, .. }, Some(declared)) if len != declared => {
                Err(InvalidMessage::LengthMismatch { declared, actual: len })
            }
            (_, Some(declared)) => Ok(Framing::Length(declared)),
            (Self::Whole { has_trailers: true, .. } | Self::Streamed, None) if may_chunk => {
                Ok(Framing::Chunked)
            }
            (Self::Whole { len, .. }, None) => Ok(Framing::Length(len)),
            (Self::Streamed, None) => Ok(Framing::UntilClose),
        }
    }
}
