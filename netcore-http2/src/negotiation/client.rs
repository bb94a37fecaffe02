//! The plug-in that gives the HTTP client HTTP/2.

use netcore::{Channel, Error, Pipeline};
use netcore_http::client::{ClientProtocol, Verdict};
use netcore_http::rules::Limits;

use super::plug_in::Http2;
use crate::error::{
    CONNECTION_CLOSED, ConnectionError, ErrorCode, NO_NEW_STREAMS, StreamError, WENT_AWAY,
};
use crate::multiplex::{Multiplexer, NewStream};

/// Whether our side ends a stream or a connection with `code` because it has waited long enough.
fn is_impatience(code: ErrorCode) -> bool {
    code == ErrorCode::CANCEL || code == ErrorCode::SETTINGS_TIMEOUT
}

impl ClientProtocol for Http2 {
    fn alpn(&self) -> Option<&str> {
        Some("h2")
    }

    fn is_assumed(&self) -> bool {
        self.is_assumed
    }

    fn install(&self, pipeline: &mut Pipeline<'_>, limits: &Limits) {
        let options = self.options.clone().limits(limits).with(|own| own.awaits_preface = true);
        pipeline.add_last("http2", Multiplexer::client(&options));
    }

    fn open_stream(
        &self,
        connection: &Channel,
        initializer: Box<dyn FnOnce(&mut Pipeline<'_>) + Send>,
    ) {
        connection.write_and_flush(NewStream::boxed(initializer));
    }

    fn judge(&self, error: &Error) -> Verdict {
        if error.downcast_ref().map(ConnectionError::code).is_some_and(is_impatience) {
            return Verdict::TimedOut;
        }
        let Some(ending) = error.downcast_ref::<StreamError>() else {
            return if error.is_disconnect() { Verdict::Lost } else { Verdict::Failed };
        };
        match (ending.reason, ending.is_safe_to_retry()) {
            // Another connection would be told the same.
            _ if ending.code == ErrorCode::HTTP_1_1_REQUIRED => Verdict::Failed,
            (WENT_AWAY | NO_NEW_STREAMS, true) => Verdict::GoneAway,
            (_, true) if ending.code != ErrorCode::REFUSED_STREAM => Verdict::GoneAway,
            (_, true) => Verdict::Refused,
            (CONNECTION_CLOSED, false) => Verdict::Lost,
            (_, false) if !ending.from_peer && is_impatience(ending.code) => Verdict::TimedOut,
            (_, false) => Verdict::Failed,
        }
    }
}
