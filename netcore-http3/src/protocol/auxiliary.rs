//! The peer's unidirectional streams (RFC 9114, section 6.2; RFC 9204, section 4.2).

use std::time::Instant;

use bytes::Bytes;

use super::connection::{Connection, Role};
use super::wire::{FrameReader, Payload, Unfinished};
use crate::error::{ConnectionError, ErrorCode};

const PUSH: u64 = 0x01;

type Result<T = ()> = std::result::Result<T, ConnectionError>;

/// The streams that each end has at most one of, and never closes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Critical {
    Control,
    Encoder,
    Decoder,
}

impl Critical {
    pub(crate) const ALL: [Self; 3] = [Self::Control, Self::Encoder, Self::Decoder];

    pub(crate) const CLOSED: ConnectionError = ConnectionError::new(
        ErrorCode::CLOSED_CRITICAL_STREAM,
        "the control stream or one of QPACK's has ended",
    );

    /// The type that it begins with.
    pub(crate) fn kind(self) -> u8 {
        match self {
            Self::Control => 0x00,
            Self::Encoder => 0x02,
            Self::Decoder => 0x03,
        }
    }
}

/// One of the peer's unidirectional streams.
pub(crate) enum Auxiliary {
    Untyped(Unfinished),
    Control(FrameReader),
    Encoder,
    Decoder,
    /// Its type is unknown, so nothing more of it need be read.
    Unwanted,
}

impl Auxiliary {
    pub(crate) fn new() -> Self {
        Self::Untyped(Unfinished::default())
    }

    pub(crate) fn receive(
        &mut self,
        shared: &mut Connection,
        mut input: Bytes,
        now: Instant,
    ) -> Result {
        match self {
            Self::Untyped(unfinished) => {
                let Some([kind]) = unfinished.take(&mut input) else { return Ok(()) };
                *self = Self::of_kind(shared, kind)?;
                self.receive(shared, input, now)
            }
            Self::Control(frames) => {
                let role = shared.role;
                while let Some(Payload::Whole(kind, payload)) =
                    frames.next(&mut input, |kind, length| {
                        shared.count_chatter(now)?;
                        shared.control.judge(role, kind, length)
                    })?
                {
                    shared.control.receive(role, kind, &payload)?;
                    shared.encoder.set_max_capacity(shared.control.peer_table_capacity());
                }
                Ok(())
            }
            Self::Encoder => Ok(shared.decoder.receive_instructions(&input)?),
            Self::Decoder => Ok(shared.encoder.receive_instructions(&input)?),
            Self::Unwanted => Ok(()),
        }
    }

    fn of_kind(shared: &mut Connection, kind: u64) -> Result<Self> {
        let refusal = |reason| Err(ConnectionError::new(ErrorCode::STREAM_CREATION_ERROR, reason));
        match Critical::ALL.into_iter().find(|critical| u64::from(critical.kind()) == kind) {
            Some(critical) if std::mem::replace(&mut shared.critical[critical as usize], true) => {
                refusal("the peer opened a second stream of a type that it may have one of")
            }
            Some(Critical::Control) => Ok(Self::Control(FrameReader::default())),
            Some(Critical::Encoder) => Ok(Self::Encoder),
            Some(Critical::Decoder) => Ok(Self::Decoder),
            None if kind != PUSH => Ok(Self::Unwanted),
            None if shared.role == Role::Server => refusal("a client opened a push stream"),
            None => Err(ConnectionError::new(ErrorCode::ID_ERROR, "pushes are not enabled")),
        }
    }

    /// The stream has ended, whichever way.
    pub(crate) fn end(&self, shared: &mut Connection, now: Instant) -> Result {
        match self {
            Self::Untyped(_) | Self::Unwanted => shared.count_chatter(now),
            _ => Err(Critical::CLOSED),
        }
    }
}
