//! The plug-in through which the client learns another version of HTTP.

use netcore::{Address, Channel, ChannelFuture, ChannelOptions, Error, EventLoop, Pipeline};
use url::Url;

use crate::rules::limits::Limits;

/// A version of HTTP that carries many calls on one connection, for
/// [`ClientBuilder::protocol`](super::ClientBuilder::protocol).
///
/// A connection becomes a protocol's in one of three ways: the protocol [makes](Self::connect) it,
/// the TLS handshake chooses its [name](Self::alpn), or it is [assumed](Self::is_assumed). The
/// client keeps one such connection for each origin and loop, and closes it when it is done with it.
pub trait ClientProtocol: Send + Sync + 'static {
    /// The name that TLS offers for it, before `http/1.1`, if it runs on TCP.
    fn alpn(&self) -> Option<&str> {
        None
    }

    /// Whether to speak it to `http` URLs, where no handshake can tell.
    fn is_assumed(&self) -> bool {
        false
    }

    /// The name by which `Alt-Svc` announces it, if the client is to follow that. The client then
    /// tries a connection beside those that it has, and moves its calls there if that opens.
    fn alt_svc(&self) -> Option<&str> {
        None
    }

    /// Connects by a transport of its own, such as QUIC, or leaves this connection to TCP. It is
    /// called on the destination's loop, where the channel must live, and not if there is a proxy.
    fn connect(&self, destination: &Destination<'_>) -> Option<ChannelFuture> {
        let _ = destination;
        None
    }

    /// Adds its handlers at the end of the pipeline of an open connection. They enforce `limits`.
    fn install(&self, pipeline: &mut Pipeline<'_>, limits: &Limits);

    /// Opens a channel on `connection` that carries the [messages](crate) of one exchange, and has
    /// `initializer` build its pipeline. If it cannot, it drops `initializer`, and the call goes to
    /// another connection.
    fn open_stream(
        &self,
        connection: &Channel,
        initializer: Box<dyn FnOnce(&mut Pipeline<'_>) + Send>,
    );

    /// What the error of a stream that has had no response says about its request.
    fn judge(&self, error: &Error) -> Verdict;
}

/// What is known of a request that has had no response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// The server has not processed it, so it is sent again. The connection is still good.
    Refused,
    /// The server has not processed it, and takes no more on this connection.
    GoneAway,
    /// The server wants it in another version. It is sent again, and for a time so are others.
    Unsuited,
    /// The connection was lost. It is sent again only if it is idempotent.
    Lost,
    /// A time limit of the protocol's own ran out, so the call fails as a timeout.
    TimedOut,
    /// It has failed for good.
    Failed,
}

/// Where a [`ClientProtocol`] is asked to connect to.
#[derive(Debug)]
#[non_exhaustive]
pub struct Destination<'a> {
    /// The scheme, the host and the port.
    pub origin: &'a Url,
    /// The loop that the connection is for.
    pub event_loop: &'a EventLoop,
    /// The host or the IP address, and the port.
    pub address: &'a Address,
    /// Whether the origin has announced this protocol there.
    pub is_announced: bool,
    /// The client's options for channels, with its resolver and its time limit.
    pub options: &'a ChannelOptions,
    /// What [`ClientProtocol::install`] will be given.
    pub limits: &'a Limits,
    /// The client's TLS settings, if the scheme is `https`.
    #[cfg(feature = "tls")]
    pub tls: Option<&'a netcore::tls::TlsClient>,
}
