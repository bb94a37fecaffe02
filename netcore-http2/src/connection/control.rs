//! `SETTINGS`, `PING` and `PRIORITY`.

use super::{Connection, Expecting, Result, Role};
use crate::wire::{Header, flag, kind, read_31_bits};
use crate::{ConnectionError, ErrorCode, Frame, Settings, StreamId};

/// The payload of a frame whose kind has one size.
pub(super) fn fixed<const N: usize>(payload: &[u8]) -> Result<[u8; N]> {
    payload.try_into().map_err(|_| {
        ConnectionError::new(ErrorCode::FRAME_SIZE_ERROR, "a frame has the wrong size for its kind")
    })
}

/// Priorities are deprecated (RFC 9113, section 5.3.2), so they are only checked. The stream may be
/// idle, and then it cannot be reset.
pub(super) fn check_priority(stream: StreamId, payload: &[u8]) -> Result {
    let [parent @ .., _weight] = fixed::<5>(payload)?;
    if read_31_bits(parent) == stream.get() {
        return Err(ConnectionError::protocol("a stream depends on itself"));
    }
    Ok(())
}

impl Connection {
    /// A larger window holds at once, since the peer may use it before we see its acknowledgement.
    /// A smaller one holds only from then on.
    pub(crate) fn send_settings(&mut self, settings: Settings) {
        self.output.control(kind::SETTINGS, 0, 0, &settings.encode());
        self.unacknowledged.push_back((settings, self.now));
        if let Some(size) =
            settings.initial_window_size().filter(|size| *size > self.ours.initial_window)
        {
            self.set_own_initial_window(size);
        }
        // Going over these costs the peer one stream, so they need not wait.
        if let Some(count) = settings.max_concurrent_streams().filter(|_| self.role == Role::Server)
        {
            self.ours.max_streams = count;
        }
        if let Some(size) = settings.max_header_list_size() {
            self.max_header_list_size = size as usize;
        }
    }

    pub(super) fn on_settings(&mut self, header: Header, payload: &[u8]) -> Result {
        if header.has(flag::ACK) {
            fixed::<0>(payload)?;
            self.on_settings_ack();
            return Ok(());
        }
        let settings = Settings::decode(payload)?;
        if !self.is_established() {
            self.expecting = Expecting::Frame;
            self.theirs.max_streams = u32::MAX;
        }
        self.apply_peer_settings(&settings)?;
        self.output.control(kind::SETTINGS, flag::ACK, 0, &[]);
        self.report(Frame::Settings(settings));
        Ok(())
    }

    pub(crate) fn apply_peer_settings(&mut self, settings: &Settings) -> Result {
        if self.role == Role::Client && settings.enable_push == Some(1) {
            return Err(ConnectionError::protocol("a server cannot enable pushes"));
        }
        for size in [settings.least_table_size, settings.header_table_size()].into_iter().flatten()
        {
            self.encoder.set_max_table_size(size as usize);
        }
        self.theirs.max_streams =
            settings.max_concurrent_streams().unwrap_or(self.theirs.max_streams);
        settings.initial_window_size().map_or(Ok(()), |size| self.set_peer_initial_window(size))
    }

    fn on_settings_ack(&mut self) {
        let Some((acknowledged, sent)) = self.unacknowledged.pop_front() else { return };
        self.path.measured(self.liveness.start_of_wait(sent), self.now);
        if let Some(size) = acknowledged.initial_window_size() {
            let later = self
                .unacknowledged
                .iter()
                .filter_map(|(settings, _)| settings.initial_window_size());
            self.set_own_initial_window(later.fold(size, u32::max));
        }
        self.report(Frame::SettingsAck);
    }

    pub(crate) fn send_ping(&mut self, data: [u8; 8]) {
        self.output.control(kind::PING, 0, 0, &data);
    }

    pub(super) fn on_ping(&mut self, header: Header, payload: &[u8]) -> Result {
        let data = fixed(payload)?;
        if !header.has(flag::ACK) {
            self.output.control(kind::PING, flag::ACK, 0, &data);
            self.report(Frame::Ping(data));
        } else if !self.take_shutdown_ping(data) && !self.take_probe_answer(data) {
            self.report(Frame::PingAck(data));
        }
        Ok(())
    }
}
