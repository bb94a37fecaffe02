//! The plug-in that gives the HTTP client HTTP/3.

use netcore::quic::QuicError;
use netcore::{Channel, ChannelFuture, Error, Pipeline};
use netcore_http::client::{ClientProtocol, Destination, Verdict};
use netcore_http::rules::Limits;

use super::Http3;
use crate::error::{ErrorCode, Origin, StreamError};
use crate::multiplex::{Multiplexer, NewStream};

impl ClientProtocol for Http3 {
    fn alt_svc(&self) -> Option<&str> {
        Some(crate::ALPN).filter(|_| !self.is_assumed)
    }

    fn connect(&self, destination: &Destination<'_>) -> Option<ChannelFuture> {
        let tls = destination.tls.filter(|_| self.is_assumed || destination.is_announced)?;
        let options = self.options.clone().limits(destination.limits);
        let bootstrap = Multiplexer::client_bootstrap(destination.event_loop, tls, &options)
            .options(destination.options.clone())
            .server_name(destination.origin.host_str()?.trim_matches(['[', ']']));
        Some(bootstrap.connect(destination.address))
    }

    /// The server opens its streams at once, so the connection has had its handler from the start.
    fn install(&self, _: &mut Pipeline<'_>, _: &Limits) {}

    fn open_stream(
        &self,
        connection: &Channel,
        initializer: Box<dyn FnOnce(&mut Pipeline<'_>) + Send>,
    ) {
        connection.write_and_flush(NewStream::boxed(initializer));
    }

    fn judge(&self, error: &Error) -> Verdict {
        let Some(StreamError { code, origin }) = error.downcast_ref().cloned() else {
            return match error.downcast_ref() {
                Some(QuicError::IdleTimeout) => Verdict::Lost,
                Some(QuicError::NoStreamCredit(_)) => Verdict::TimedOut,
                _ if error.is_disconnect() => Verdict::Lost,
                _ => Verdict::Failed,
            };
        };
        match (origin, code) {
            (Origin::GoAway | Origin::Unsent, _) => Verdict::GoneAway,
            (Origin::Closed, _) => Verdict::Lost,
            (Origin::Impatience(_), _) => Verdict::TimedOut,
            (_, ErrorCode::REQUEST_REJECTED) => Verdict::Refused,
            (Origin::Reset, ErrorCode::VERSION_FALLBACK) if !self.is_assumed => Verdict::Unsuited,
            _ => Verdict::Failed,
        }
    }
}
