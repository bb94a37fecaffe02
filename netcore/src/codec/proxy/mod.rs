//! The PROXY protocol, by which a load balancer tells a server who its client is.

mod header;

use std::time::Duration;

use bytes::{Buf, Bytes, BytesMut};

pub use self::header::ProxyHeader;
use crate::handler::read_ahead;
use crate::{Context, Error, Handler, Message, Result};

/// Why a connection did not start with a usable PROXY header. The channel is closed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ProxyError {
    /// It starts with something else.
    #[error("the connection has no PROXY header: is the protocol on at the load balancer?")]
    Missing,
    /// This part of the header is wrong.
    #[error("the PROXY header has a bad {0}")]
    Malformed(&'static str),
    /// The header is beyond the limit.
    #[error("the PROXY header is longer than the limit of {limit} bytes")]
    TooLong {
        /// The most that it may have.
        limit: usize,
    },
    /// The input ended within the header.
    #[error("the input ended in the middle of the PROXY header")]
    Truncated,
    /// The header did not come in time.
    #[error("no PROXY header came within {0:?}")]
    TimedOut(Duration),
}

impl From<ProxyError> for Error {
    fn from(error: ProxyError) -> Self {
        Self::other(error)
    }
}

/// Reads a PROXY header of version 1 or 2, makes its source the channel's
/// [peer address](crate::Channel::peer_address), fires it as a [`ProxyHeader`] user event, and
/// leaves the pipeline. It goes first, before TLS. It reads its header even if the channel starts
/// paused.
///
/// The header is required, and is believed. So let only the balancer reach the port: an
/// [`IpFilter`](crate::handler::IpFilter) sees the real peer.
#[derive(Clone, Debug)]
#[must_use]
#[doc(alias = "HAProxyMessageDecoder")]
pub struct ProxyDecoder {
    /// `None` after a failure.
    input: Option<BytesMut>,
    max_length: usize,
    timeout: Duration,
}

impl ProxyDecoder {
    /// A decoder with the default limits.
    pub fn new() -> Self {
        Self { input: Some(BytesMut::new()), max_length: 4096, timeout: Duration::from_secs(10) }
    }

    /// The longest version 2 header, with its extensions. The default is 4 KiB.
    pub fn max_length(mut self, bytes: usize) -> Self {
        self.max_length = bytes;
        self
    }

    /// How long the header may take to arrive. The default is 10 s.
    pub fn timeout(mut self, limit: Duration) -> Self {
        self.timeout = limit;
        self
    }

    fn refuse(&mut self, ctx: &mut Context<'_>, error: ProxyError) {
        if self.input.take().is_some() {
            ctx.fire_error(error);
            ctx.close();
        }
    }
}

impl Default for ProxyDecoder {
    fn default() -> Self {
        Self::new()
    }
}

impl Handler for ProxyDecoder {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.set_timer(self.timeout);
        ctx.set_handshaking(true);
        Ok(())
    }

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        let Some(bytes) = message.downcast_ref::<Bytes>() else {
            ctx.fire_read(message);
            return Ok(());
        };
        let Some(input) = &mut self.input else { return Ok(()) };
        input.extend_from_slice(bytes);
        match ProxyHeader::parse(input, self.max_length) {
            Ok(None) => ctx.keep_demand(),
            Ok(Some((header, length))) => {
                input.advance(length);
                if let Some(source) = header.source() {
                    ctx.set_peer_address(source.clone());
                }
                ctx.channel().set_attribute(header.clone());
                ctx.fire_user_event(header);
                read_ahead::leave(ctx, std::mem::take(input))?;
            }
            Err(error) => self.refuse(ctx, error),
        }
        Ok(())
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        match &self.input {
            Some(input) if !input.is_empty() => self.refuse(ctx, ProxyError::Truncated),
            // A probe of the port is not worth an error.
            _ => ctx.close(),
        }
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.refuse(ctx, ProxyError::TimedOut(self.timeout));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::{LineDecoder, StringCodec};
    use crate::testing::{DecoderVerifier, EmbeddedChannel};

    const V2: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
    const V2_ENDS: &[u8] = b"\xc0\x00\x02\x01\xc0\x00\x02\x02\x01\x00\x01\xbb";

    /// Who sent the line after `header`.
    fn sender(header: &[u8]) -> Result<String, String> {
        let verifier = DecoderVerifier::<String>::for_pipeline(|pipeline| {
            pipeline.add_last("proxy", ProxyDecoder::new()).add_last("lines", LineDecoder::new(80));
            pipeline.add_last("text", StringCodec::new());
            pipeline.add_last("who", |ctx: &mut Context, line: String| {
                assert_eq!(line, "hello");
                let peer = ctx.channel().peer_address();
                ctx.fire_read(peer.map_or("nobody".into(), |peer| peer.to_string()));
                Ok(())
            });
        });
        let [only] = verifier.decode(&[header, b"hello\n"].concat()).try_into().unwrap();
        only
    }

    #[test]
    fn the_source_of_either_version_becomes_the_peer() {
        let unix = |path: &[u8]| [path, &[0; 106]].concat();
        for (header, peer) in [
            (b"PROXY TCP4 192.0.2.1 192.0.2.2 256 443\r\n".to_vec(), "192.0.2.1:256"),
            (b"PROXY TCP6 2001:db8::1 ::1 0 443\r\n".to_vec(), "[2001:db8::1]:0"),
            (b"PROXY UNKNOWN whatever follows\r\n".to_vec(), "nobody"),
            ([V2, b"\x21\x11\0\x0c", V2_ENDS].concat(), "192.0.2.1:256"),
            ([V2, b"\x20\x11\0\x0c", V2_ENDS].concat(), "nobody"),
            ([V2, b"\x21\x31\0\xd8", &unix(b"/a"), &unix(b"/b")].concat(), "unix:/a"),
        ] {
            assert_eq!(sender(&header).as_deref(), Ok(peer));
        }
    }

    #[test]
    fn a_bad_header_gives_one_error_and_lets_nothing_through() {
        use ProxyError::*;
        for (header, error) in [
            (b"GET / HTTP/1.1\r\n".to_vec(), Missing),
            (b"PROXY TCP4 ::1 ::1 1 2\r\n".to_vec(), Malformed("address")),
            (b"PROXY TCP4 192.0.2.1 192.0.2.2 01 2\r\n".to_vec(), Malformed("port")),
            (b"PROXY TCP4 192.0.2.1 192.0.2.2 1 2\n".to_vec(), Malformed("line ending")),
            (b"PROXY \r\n".to_vec(), Malformed("protocol or number of fields")),
            ([b"PROXY ", &[b'x'; 101][..]].concat(), TooLong { limit: 107 }),
            ([V2, b"\x31\x11\0\0"].concat(), Malformed("version or command")),
            ([V2, b"\x21\x41\0\0"].concat(), Malformed("address family")),
            ([V2, b"\x21\x21\0\x0c", V2_ENDS].concat(), Malformed("length")),
            ([V2, b"\x21\x11\0\x0f", V2_ENDS, b"\x02\0\x01"].concat(), Malformed("extension")),
            ([V2, b"\x21\x11\xff\xff"].concat(), TooLong { limit: 4096 }),
            ([V2, b"\x21\x11\0\x0c"].concat(), Truncated),
        ] {
            assert_eq!(sender(&header), Err(error.to_string()));
        }
    }

    #[test]
    fn the_header_is_an_event_and_an_attribute_with_its_extensions() {
        let mut channel = EmbeddedChannel::with_handler(ProxyDecoder::new());
        channel.write_inbound([V2, b"\x21\x11\0\x14", V2_ENDS, b"\x04\0\0\x02\0\x02hi"].concat());
        let header: ProxyHeader = channel.take_user_event().unwrap();
        assert_eq!(header.destination().unwrap().to_string(), "192.0.2.2:443");
        assert_eq!((header.extension(2), header.extension(1)), (Some(&b"hi"[..]), None));
        assert_eq!(channel.channel().attribute(), Some(header));
        channel.advance(Duration::from_secs(60));
        assert!(channel.is_open());
    }

    #[test]
    fn what_is_written_in_either_version_reads_back() {
        let [v4, v6] = ["192.0.2.1:1", "[2001:db8::1]:2"].map(|end| end.parse().unwrap());
        for header in [ProxyHeader::new(v4, v4), ProxyHeader::new(v4, v6), ProxyHeader::default()] {
            for wire in [header.to_v1(), header.to_v2()] {
                assert_eq!(ProxyHeader::parse(&wire, 64), Ok(Some((header.clone(), wire.len()))));
            }
        }
    }

    #[test]
    fn a_header_that_does_not_come_times_out() {
        let mut channel = EmbeddedChannel::with_handler(ProxyDecoder::new());
        channel.advance(Duration::from_secs(10));
        assert!(matches!(
            channel.take_error().unwrap().downcast_ref(),
            Some(ProxyError::TimedOut(_))
        ));
        assert!(!channel.is_open());
    }
}
