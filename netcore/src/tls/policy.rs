//! The settings that servers and clients share.

use std::time::Duration;

#[derive(Clone, Copy, Debug)]
pub(super) struct Policy {
    pub(super) handshake_timeout: Duration,
    pub(super) requires_close_notify: bool,
}

impl Default for Policy {
    fn default() -> Self {
        Self { handshake_timeout: Duration::from_secs(10), requires_close_notify: true }
    }
}

#[track_caller]
pub(super) fn protocol_names(names: impl IntoIterator<Item: AsRef<str>>) -> Vec<Vec<u8>> {
    let names: Vec<Vec<u8>> = names.into_iter().map(|name| name.as_ref().into()).collect();
    // RFC 7301, section 3.1.
    let fits = |name: &Vec<u8>| (1..=255).contains(&name.len());
    assert!(names.iter().all(fits), "the name of an ALPN protocol has 1 to 255 bytes");
    names
}
