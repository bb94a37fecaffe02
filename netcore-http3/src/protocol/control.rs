//! The frames of the two control streams (RFC 9114, sections 5.2, 6.2.1 and 7.2).

use bytes::{Bytes, BytesMut};

use super::connection::Role;
use super::wire::{GREASE, Treatment, kind, put_frame, put_number, take_number};
use crate::error::{ConnectionError, ErrorCode};
use crate::options::Limits;

const QPACK_MAX_TABLE_CAPACITY: u64 = 0x01;
const MAX_FIELD_SECTION_SIZE: u64 = 0x06;
const QPACK_BLOCKED_STREAMS: u64 = 0x07;

/// Room for 64 settings in their longest form.
const MAX_SETTINGS_BYTES: u64 = 1024;

const BAD_LAYOUT: ConnectionError =
    ConnectionError::new(ErrorCode::FRAME_ERROR, "a frame's length disagrees with its fields");

type Result<T = ()> = std::result::Result<T, ConnectionError>;

pub(crate) struct Control {
    output: BytesMut,
    /// What the peer's settings allow our encoder, once they have come.
    table_capacity: Option<u64>,
    /// The id in the peer's last `GOAWAY`.
    go_away: Option<u64>,
    max_push_id: u64,
}

impl Control {
    /// Our settings are in its output.
    pub(super) fn new(limits: &Limits) -> Self {
        let mut output = BytesMut::new();
        put_frame(&mut output, kind::SETTINGS, |out| {
            let settings = [
                [QPACK_MAX_TABLE_CAPACITY, limits.table_capacity as u64],
                [MAX_FIELD_SECTION_SIZE, limits.max_field_section_size as u64],
                [QPACK_BLOCKED_STREAMS, limits.max_blocked_streams as u64],
                [GREASE, 0],
            ];
            settings.as_flattened().iter().for_each(|number| put_number(out, *number));
        });
        put_frame(&mut output, GREASE, |_| {});
        Self { output, table_capacity: None, go_away: None, max_push_id: 0 }
    }

    #[inline]
    pub(super) fn has_output(&self) -> bool {
        !self.output.is_empty()
    }

    pub(super) fn take_output(&mut self) -> Bytes {
        std::mem::take(&mut self.output).freeze()
    }

    /// Tells the peer that nothing from `id` on will be processed.
    pub(crate) fn send_go_away(&mut self, id: u64) {
        put_frame(&mut self.output, kind::GOAWAY, |out| put_number(out, id));
    }

    /// The first id that the peer has said it will not process.
    #[inline]
    pub(crate) fn peer_go_away(&self) -> Option<u64> {
        self.go_away
    }

    pub(crate) fn has_settings(&self) -> bool {
        self.table_capacity.is_some()
    }

    pub(super) fn peer_table_capacity(&self) -> u64 {
        self.table_capacity.unwrap_or(0)
    }

    /// What can be told from the header of a frame of the peer's.
    pub(super) fn judge(&self, role: Role, kind: u64, length: u64) -> Result<Treatment> {
        Err(match (kind, self.has_settings()) {
            (kind::SETTINGS, false) if length <= MAX_SETTINGS_BYTES => {
                return Ok(Treatment::Gather);
            }
            (kind::SETTINGS, false) => ConnectionError::flood("there are too many settings"),
            (_, false) => ConnectionError::new(
                ErrorCode::MISSING_SETTINGS,
                "the control stream does not begin with SETTINGS",
            ),
            (kind::MAX_PUSH_ID, _) if role == Role::Client => {
                ConnectionError::unexpected("a server sent MAX_PUSH_ID")
            }
            (kind::CANCEL_PUSH | kind::GOAWAY | kind::MAX_PUSH_ID, _) => {
                return if length <= 8 { Ok(Treatment::Gather) } else { Err(BAD_LAYOUT) };
            }
            (kind::SETTINGS, _) => ConnectionError::unexpected("SETTINGS came twice"),
            _ if kind::is_known(kind) => {
                ConnectionError::unexpected("a frame does not belong on the control stream")
            }
            _ => return Ok(Treatment::Skip),
        })
    }

    /// Takes a frame that was to be gathered.
    pub(super) fn receive(&mut self, role: Role, kind: u64, mut payload: &[u8]) -> Result {
        if kind == kind::SETTINGS {
            return self.on_settings(payload);
        }
        let id = take_number(&mut payload).filter(|_| payload.is_empty()).ok_or(BAD_LAYOUT)?;
        let misuse = match kind {
            kind::GOAWAY if role == Role::Client && !id.is_multiple_of(4) => {
                "GOAWAY names no request stream"
            }
            kind::GOAWAY if self.go_away.is_some_and(|earlier| id > earlier) => {
                "GOAWAY names a higher id than an earlier one"
            }
            kind::GOAWAY => {
                self.go_away = Some(id);
                return Ok(());
            }
            kind::MAX_PUSH_ID if id < self.max_push_id => "MAX_PUSH_ID has become smaller",
            kind::MAX_PUSH_ID => {
                self.max_push_id = id;
                return Ok(());
            }
            _ => "CANCEL_PUSH names a push that cannot exist",
        };
        Err(ConnectionError::new(ErrorCode::ID_ERROR, misuse))
    }

    fn on_settings(&mut self, mut payload: &[u8]) -> Result {
        let (mut seen, mut table_capacity) = (Vec::new(), 0);
        let invalid = |reason| Err(ConnectionError::new(ErrorCode::SETTINGS_ERROR, reason));
        while !payload.is_empty() {
            let mut next = || take_number(&mut payload).ok_or(BAD_LAYOUT);
            let (id, value) = (next()?, next()?);
            match id {
                0x00 | 0x02..=0x05 => return invalid("a setting belongs to HTTP/2"),
                _ if seen.contains(&id) => return invalid("a setting is repeated"),
                QPACK_MAX_TABLE_CAPACITY => table_capacity = value,
                _ => {}
            }
            seen.push(id);
        }
        self.table_capacity = Some(table_capacity);
        Ok(())
    }
}
