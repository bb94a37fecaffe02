//! The one error type that travels through pipelines and futures.

use std::any::Any;
use std::error::Error as StdError;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use crate::Address;

/// A result whose error is a netcore [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed, or what went wrong on a channel.
///
/// Errors of codecs and of your own travel as [`Error::Other`]: wrap them with [`Error::other`]
/// and find them again with [`Error::downcast_ref`]. Cloning is cheap, because one failure can
/// complete many futures. The text of an error includes its cause.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The channel is closed, or is closing and takes no more writes.
    #[error("the channel is closed")]
    Closed,

    /// A write came after [`shutdown_output`](crate::Channel::shutdown_output).
    #[error("the channel's output is shut down")]
    OutputShutDown,

    /// The operating system reported an error.
    #[error("{0}")]
    Io(Arc<io::Error>),

    /// The text is not an address.
    #[error("{0:?} is not an address: expected HOST:PORT, such as 127.0.0.1:80 or [::1]:80")]
    InvalidAddress(Arc<str>),

    /// The local address could not be bound.
    #[error("cannot bind {address}: {cause}")]
    #[non_exhaustive]
    Bind {
        /// The address that was asked for.
        address: Arc<Address>,
        /// What the resolver or the operating system said.
        cause: Arc<io::Error>,
    },

    /// No address of the peer accepted the connection in time.
    #[error("cannot connect to {address}: {cause}")]
    #[non_exhaustive]
    Connect {
        /// The address that was asked for.
        address: Arc<Address>,
        /// Why the last attempt failed; [`io::ErrorKind::TimedOut`] for the connect timeout.
        cause: Arc<io::Error>,
    },

    /// The write was refused, because the channel already queues as much as it may.
    #[error(
        "the channel already queues its limit of {limit} bytes: wait until it is writable, \
         or raise ChannelOptions::max_queued_bytes"
    )]
    #[non_exhaustive]
    QueueFull {
        /// The channel's [`max_queued_bytes`](crate::ChannelOptions::max_queued_bytes).
        limit: usize,
    },

    /// The peer did not take what was written before the close timeout ended.
    #[error("closed with {unsent} bytes unsent: the peer did not take them in time")]
    #[non_exhaustive]
    CloseTimeout {
        /// How many bytes the peer has not acknowledged. Those that the system holds may still
        /// arrive; the rest were dropped. What a `ChunkedInput` has yet to produce is not counted.
        unsent: usize,
    },

    /// An outbound message reached the transport, which cannot send its type.
    #[error(
        "no handler encoded an outbound message of type {type_name}: add an encoder for it, \
         or write Bytes, Vec<u8> or &'static [u8]"
    )]
    #[non_exhaustive]
    Unencoded {
        /// The type of the message.
        type_name: &'static str,
    },

    /// The operation makes no sense on this kind of channel, or in its present state.
    #[error("this channel cannot {operation}")]
    #[non_exhaustive]
    Unsupported {
        /// What was asked.
        operation: &'static str,
    },

    /// The pipeline already has a handler of this name.
    #[error("the pipeline already has a handler named {0:?}")]
    DuplicateHandler(Arc<str>),

    /// The pipeline has no handler of this name.
    #[error("the pipeline has no handler named {0:?}")]
    NoSuchHandler(Arc<str>),

    /// A handler or a task panicked with this message.
    #[error("panicked: {0}{hint}", hint = hint_for(.0))]
    Panicked(Arc<str>),

    /// A handler dropped the operation's [`Promise`](crate::Promise) without completing it.
    #[error("a handler dropped the operation without completing its promise")]
    Abandoned,

    /// The task was cancelled, or its loop stopped first.
    #[error("the task was cancelled")]
    Cancelled,

    /// A wait or a [`timeout`](crate::task::timeout) ran out.
    #[error("timed out after {0:?}")]
    TimedOut(Duration),

    /// A blocking wait was attempted on an event loop's thread.
    #[error("cannot block on an event loop's thread: add a listener, or await the future")]
    WouldDeadlock,

    /// The event loop has stopped, or is shutting down and takes on no more.
    #[error("the event loop has shut down")]
    ShutDown,

    /// The blocking pool's threads are busy and its queue is full.
    #[error("the blocking pool already queues its limit of {limit} jobs")]
    #[non_exhaustive]
    PoolFull {
        /// How many jobs the pool queues.
        limit: usize,
    },

    /// An error of a codec, a handler or the application.
    #[error(transparent)]
    Other(Arc<dyn StdError + Send + Sync>),
}

/// Says what to do about a panic whose own message does not.
fn hint_for(panic: &str) -> &'static str {
    if cfg!(not(feature = "tokio")) && panic.contains("context of a Tokio 1.x runtime") {
        " (to use tokio on netcore's threads, turn on the Cargo feature `tokio` of netcore)"
    } else {
        ""
    }
}

impl Error {
    /// Wraps any error, or a plain message.
    pub fn other(error: impl Into<Box<dyn StdError + Send + Sync>>) -> Self {
        Self::from(error.into())
    }

    /// Returns the wrapped error if it is an `E`. An [`io::Error`] is found in every variant
    /// that holds one, and so is the error that it wraps in turn.
    pub fn downcast_ref<E: StdError + 'static>(&self) -> Option<&E> {
        match self {
            Self::Other(error) => error.downcast_ref(),
            Self::Io(cause) | Self::Bind { cause, .. } | Self::Connect { cause, .. } => {
                (&**cause as &dyn Any).downcast_ref().or_else(|| cause.get_ref()?.downcast_ref())
            }
            _ => None,
        }
    }

    /// Returns the kind of the I/O error behind this one, if there is one.
    pub fn io_kind(&self) -> Option<io::ErrorKind> {
        self.downcast_ref().map(io::Error::kind)
    }

    /// Whether this only says that the connection is gone, which a server rarely reports.
    pub fn is_disconnect(&self) -> bool {
        use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, NotConnected};
        match self {
            Self::Closed => true,
            #[cfg(feature = "tls")]
            Self::Other(error) => error.downcast_ref() == Some(&crate::tls::TlsError::Truncated),
            Self::Io(error) => {
                matches!(
                    error.kind(),
                    BrokenPipe | ConnectionAborted | ConnectionReset | NotConnected
                )
            }
            _ => false,
        }
    }

    pub(crate) const fn unsupported(operation: &'static str) -> Self {
        Self::Unsupported { operation }
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::Io(Arc::new(error))
    }
}

impl From<Box<dyn StdError + Send + Sync>> for Error {
    fn from(error: Box<dyn StdError + Send + Sync>) -> Self {
        error.downcast().map_or_else(|other| Self::Other(other.into()), |ours| *ours)
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::new(error.io_kind().unwrap_or(io::ErrorKind::Other), error)
    }
}

/// Lets `?` carry the standard library's parsing errors out of a handler.
macro_rules! from_std {
    ($($source:ty),*) => {$(
        impl From<$source> for Error {
            fn from(error: $source) -> Self {
                Self::Other(Arc::new(error))
            }
        }
    )*};
}

from_std!(
    std::fmt::Error,
    std::net::AddrParseError,
    std::num::ParseFloatError,
    std::num::ParseIntError,
    std::num::TryFromIntError,
    std::str::Utf8Error,
    std::string::FromUtf8Error
);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrapped_error_is_found_by_its_type_and_keeps_its_text() {
        let cause = "x".parse::<u8>().unwrap_err();
        let error = Error::from(cause.clone());
        assert_eq!(error.downcast_ref(), Some(&cause));
        assert_eq!(error.to_string(), cause.to_string());
        assert!(error.downcast_ref::<io::Error>().is_none());
    }

    #[test]
    fn the_panic_of_a_library_that_lacks_tokio_names_the_feature_if_that_is_off() {
        let panic =
            "there is no reactor running, must be called from the context of a Tokio 1.x runtime";
        let text = Error::Panicked(panic.into()).to_string();
        assert_eq!(
            text.contains("turn on the Cargo feature `tokio`"),
            cfg!(not(feature = "tokio"))
        );
    }

    #[test]
    fn wrapping_one_of_our_errors_leaves_it_as_it_is() {
        assert!(matches!(Error::other(Error::Closed), Error::Closed));
    }
}
