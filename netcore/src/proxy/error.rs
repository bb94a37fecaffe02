//! Why a proxy gave no tunnel.

use std::time::Duration;

/// Why a proxy gave no tunnel. Find it with [`Error::downcast_ref`](crate::Error::downcast_ref).
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TunnelError {
    /// The proxy wants credentials, and has got none or wrong ones.
    #[error("the proxy wants a user name and a password that it knows")]
    Unauthorized,
    /// An HTTP proxy answered with this status.
    #[error("the proxy answered CONNECT with the status {0}")]
    Status(u16),
    /// A SOCKS5 proxy answered with this code of RFC 1928, section 6.
    #[error("the proxy reports {} (SOCKS5 reply {})", meaning(*.0), .0)]
    Reply(u8),
    /// The answer is not in the proxy's protocol, or is too long.
    #[error("the proxy's answer is not {0}")]
    Malformed(&'static str),
    /// The proxy closed the connection before the tunnel was open.
    #[error("the proxy closed the connection before the tunnel was open")]
    Closed,
    /// The [connect timeout](crate::ChannelOptions::connect_timeout) ran out.
    #[error("the proxy opened no tunnel within {0:?}")]
    TimedOut(Duration),
    /// The target or the credentials cannot be put into the proxy's protocol.
    #[error("a proxy cannot be given {0}")]
    Unsendable(&'static str),
}

fn meaning(reply: u8) -> &'static str {
    match reply {
        2 => "that its rules forbid the connection",
        3 => "that the network is unreachable",
        4 => "that the host is unreachable",
        5 => "that the connection was refused",
        6 => "that the target did not answer in time",
        7 => "that it makes no connections",
        8 => "that it does not support this type of address",
        _ => "a failure",
    }
}

impl From<TunnelError> for crate::error::Error {
    fn from(error: TunnelError) -> Self {
        Self::other(error)
    }
}
