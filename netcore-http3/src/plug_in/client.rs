//! The plug-in that gives the HTTP client HTTP/3.

use netcore::quic::QuicError;
use netcore::{Channel, ChannelFuture, Error, Pipeline};
use netcore_http::client::{ClientProtocol, Destination, Verdict};
use netcore_http::rules::Limits;

use super::Http3;
use crate::error::{ErrorCode, Origin, StreamError};
use crate::multiplex::{AwaitSettings, Multiplexer, NewStream};

/// A server judges a client only after the client's handshake is over, and its settings show that it
/// has. A `POST` that left before them could be lost, where TCP would have served it.
fn until_settings(connecting: &ChannelFuture) -> ChannelFuture {
    let (promise, settled) = connecting.channel().promise();
    connecting.on_complete(|channel, connected| match connected {
        Ok(()) => channel.send(AwaitSettings).on_complete(|_, result| promise.complete(result)),
        Err(error) => promise.fail(error),
    });
    settled
}

impl ClientProtocol for Http3 {
    fn alt_svc(&self) -> Option<&str> {
        Some(crate::ALPN).filter(|_| !self.is_assumed)
    }

    fn connect(&self, destination: &Destination<'_>) -> Option<ChannelFuture> {
        let tls = destination.tls.filter(|_| self.is_assumed || destination.is_announced)?;
        let options =
            self.options.clone().limits(destination.limits).can_fall_back(!self.is_assumed);
        let bootstrap = Multiplexer::client_bootstrap(destination.event_loop, tls, &options)
            .options(destination.options.clone())
            .server_name(destination.origin.host_str()?.trim_matches(['[', ']']));
        let connecting = bootstrap.connect(destination.address);
        Some(if self.is_assumed { connecting } else { until_settings(&connecting) })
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
            (Origin::Silence, ErrorCode::REQUEST_REJECTED) => Verdict::Unsuited,
            (Origin::Closed(_) | Origin::Silence, _) => Verdict::Lost,
            (Origin::Impatience(_), _) => Verdict::TimedOut,
            (_, ErrorCode::REQUEST_REJECTED) => Verdict::Refused,
            (Origin::Reset, ErrorCode::VERSION_FALLBACK) if !self.is_assumed => Verdict::Unsuited,
            _ => Verdict::Failed,
        }
    }
}
