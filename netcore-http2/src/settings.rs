//! The contents of a `SETTINGS` frame (RFC 9113, section 6.5).

use crate::wire::{MAX_31_BITS, MAX_PAYLOAD};
use crate::{ConnectionError, ErrorCode};

const HEADER_TABLE_SIZE: u16 = 1;
const ENABLE_PUSH: u16 = 2;
const MAX_CONCURRENT_STREAMS: u16 = 3;
const INITIAL_WINDOW_SIZE: u16 = 4;
const MAX_FRAME_SIZE: u16 = 5;
const MAX_HEADER_LIST_SIZE: u16 = 6;

/// Changes to one end's settings. A value that is `None` stays as it was.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[doc(alias = "Http2Settings")]
pub struct Settings {
    header_table_size: Option<u32>,
    /// The least table size in the frame, which an encoder must pass through.
    pub(crate) least_table_size: Option<u32>,
    pub(crate) enable_push: Option<u32>,
    max_concurrent_streams: Option<u32>,
    initial_window_size: Option<u32>,
    max_frame_size: Option<u32>,
    max_header_list_size: Option<u32>,
}

impl Settings {
    /// No changes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Changes how many streams the peer may have open.
    #[must_use]
    pub fn with_max_concurrent_streams(self, count: u32) -> Self {
        Self { max_concurrent_streams: Some(count), ..self }
    }

    /// Changes how much the peer may send on each stream before it is consumed.
    #[must_use]
    pub fn with_initial_window_size(self, bytes: u32) -> Self {
        Self { initial_window_size: Some(bytes.min(MAX_31_BITS)), ..self }
    }

    /// Changes how large the peer's header lists may be.
    #[must_use]
    pub fn with_max_header_list_size(self, bytes: u32) -> Self {
        Self { max_header_list_size: Some(bytes), ..self }
    }

    /// `SETTINGS_HEADER_TABLE_SIZE`.
    pub fn header_table_size(&self) -> Option<u32> {
        self.header_table_size
    }

    /// `SETTINGS_MAX_CONCURRENT_STREAMS`.
    pub fn max_concurrent_streams(&self) -> Option<u32> {
        self.max_concurrent_streams
    }

    /// `SETTINGS_INITIAL_WINDOW_SIZE`.
    pub fn initial_window_size(&self) -> Option<u32> {
        self.initial_window_size
    }

    /// `SETTINGS_MAX_FRAME_SIZE`.
    pub fn max_frame_size(&self) -> Option<u32> {
        self.max_frame_size
    }

    /// `SETTINGS_MAX_HEADER_LIST_SIZE`.
    pub fn max_header_list_size(&self) -> Option<u32> {
        self.max_header_list_size
    }

    pub(crate) fn decode(payload: &[u8]) -> Result<Self, ConnectionError> {
        let (entries, []) = payload.as_chunks::<6>() else {
            return Err(ConnectionError::new(
                ErrorCode::FRAME_SIZE_ERROR,
                "SETTINGS ends inside a setting",
            ));
        };
        let mut settings = Self::default();
        for &[high, low, value @ ..] in entries {
            let value = u32::from_be_bytes(value);
            let slot = match u16::from_be_bytes([high, low]) {
                ENABLE_PUSH if value > 1 => {
                    return Err(ConnectionError::protocol("ENABLE_PUSH is neither 0 nor 1"));
                }
                INITIAL_WINDOW_SIZE if value > MAX_31_BITS => {
                    return Err(ConnectionError::new(
                        ErrorCode::FLOW_CONTROL_ERROR,
                        "INITIAL_WINDOW_SIZE is too large",
                    ));
                }
                MAX_FRAME_SIZE if !(MAX_PAYLOAD as u32..1 << 24).contains(&value) => {
                    return Err(ConnectionError::protocol("MAX_FRAME_SIZE is out of range"));
                }
                HEADER_TABLE_SIZE => {
                    settings.least_table_size =
                        Some(settings.least_table_size.map_or(value, |least| least.min(value)));
                    &mut settings.header_table_size
                }
                ENABLE_PUSH => &mut settings.enable_push,
                MAX_CONCURRENT_STREAMS => &mut settings.max_concurrent_streams,
                INITIAL_WINDOW_SIZE => &mut settings.initial_window_size,
                MAX_FRAME_SIZE => &mut settings.max_frame_size,
                MAX_HEADER_LIST_SIZE => &mut settings.max_header_list_size,
                _ => continue,
            };
            *slot = Some(value);
        }
        Ok(settings)
    }

    /// Our table and frame sizes are always the defaults, and we never take a push.
    pub(crate) fn encode(&self) -> Vec<u8> {
        let entries = [
            (ENABLE_PUSH, self.enable_push.filter(|on| *on == 0)),
            (MAX_CONCURRENT_STREAMS, self.max_concurrent_streams),
            (INITIAL_WINDOW_SIZE, self.initial_window_size),
            (MAX_HEADER_LIST_SIZE, self.max_header_list_size),
        ];
        let present = entries.into_iter().filter_map(|(id, value)| Some((id, value?)));
        present
            .flat_map(|(id, value)| id.to_be_bytes().into_iter().chain(value.to_be_bytes()))
            .collect()
    }
}
