//! Several protocols on one port.

use std::time::Duration;
use std::{fmt, mem};

use bytes::{Bytes, BytesMut};

use super::read_ahead;
use crate::{Context, Error, Handler, Message, Pipeline, Result};

/// What a test makes of a connection's first bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Detection {
    /// They are this protocol.
    Match,
    /// They are not, whatever follows.
    NoMatch,
    /// They are too few to tell.
    NeedMore,
}

impl Detection {
    fn of_prefix(prefix: &[u8], input: &[u8]) -> Self {
        match (input.starts_with(prefix), prefix.starts_with(input)) {
            (true, _) => Self::Match,
            (_, true) => Self::NeedMore,
            _ => Self::NoMatch,
        }
    }
}

/// The peer's first bytes matched no rule of a [`ProtocolDetector`], or did not come in time.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the peer speaks no protocol of this port: it sent \"{}\"", .0.escape_ascii())]
pub struct UnknownProtocol(Vec<u8>);

impl From<UnknownProtocol> for Error {
    fn from(error: UnknownProtocol) -> Self {
        Self::other(error)
    }
}

type Test = Box<dyn Fn(&[u8]) -> Detection>;
type Configure = Box<dyn FnOnce(&mut Pipeline<'_>)>;

/// Looks at a connection's first bytes, lets the first rule that matches add its handlers, hands
/// them those bytes, and leaves. The channel is active already when they hear `added`.
///
/// A rule that needs more bytes makes the later ones wait, so the outcome does not depend on how
/// the input is split. If none matches and there is no [fallback](Self::otherwise), it fires
/// [`UnknownProtocol`] and closes the channel.
///
/// ```
/// use netcore::codec::{LengthFieldDecoder, LineDecoder};
/// use netcore::handler::ProtocolDetector;
///
/// let detector = ProtocolDetector::new()
///     .prefix([0], |pipeline| {
///         pipeline.add_last("frames", LengthFieldDecoder::new(1 << 20, 4));
///     })
///     .otherwise(|pipeline| {
///         pipeline.add_last("lines", LineDecoder::new(8192));
///     });
/// ```
#[must_use]
#[doc(alias = "PortUnificationServerHandler", alias = "OptionalSslHandler")]
pub struct ProtocolDetector {
    rules: Vec<(Test, Configure)>,
    fallback: Option<Configure>,
    input: BytesMut,
    max_length: usize,
    timeout: Duration,
    refused: bool,
}

impl ProtocolDetector {
    /// Has no rule yet.
    pub fn new() -> Self {
        Self {
            rules: Vec::new(),
            fallback: None,
            input: BytesMut::new(),
            max_length: 256,
            timeout: Duration::from_secs(10),
            refused: false,
        }
    }

    /// Adds a rule with a test of your own, which is asked again as bytes arrive.
    pub fn when(
        mut self,
        test: impl Fn(&[u8]) -> Detection + 'static,
        configure: impl FnOnce(&mut Pipeline<'_>) + 'static,
    ) -> Self {
        self.rules.push((Box::new(test), Box::new(configure)));
        self
    }

    /// Adds a rule for input that starts with `prefix`.
    pub fn prefix(
        self,
        prefix: impl AsRef<[u8]> + 'static,
        configure: impl FnOnce(&mut Pipeline<'_>) + 'static,
    ) -> Self {
        self.when(move |input| Detection::of_prefix(prefix.as_ref(), input), configure)
    }

    /// Adds a rule for a TLS handshake. It may add another detector behind the TLS handler.
    pub fn tls(self, configure: impl FnOnce(&mut Pipeline<'_>) + 'static) -> Self {
        self.prefix([22, 3], configure)
    }

    /// Adds a rule for a request with one of HTTP's standard methods, or HTTP/2's preface.
    pub fn http(self, configure: impl FnOnce(&mut Pipeline<'_>) + 'static) -> Self {
        const STARTS: &str = "GET ,HEAD ,POST ,PUT ,DELETE ,CONNECT ,OPTIONS ,TRACE ,PATCH ,PRI *";
        let test = |input: &[u8]| {
            let mut each = STARTS.split(',').map(|s| Detection::of_prefix(s.as_bytes(), input));
            each.find(|found| *found != Detection::NoMatch).unwrap_or(Detection::NoMatch)
        };
        self.when(test, configure)
    }

    /// What to do when no rule matches, or the peer stays silent until the timeout, as it does in
    /// a protocol where the server speaks first.
    pub fn otherwise(mut self, configure: impl FnOnce(&mut Pipeline<'_>) + 'static) -> Self {
        self.fallback = Some(Box::new(configure));
        self
    }

    /// The most bytes that a test sees. One that still needs more does not match. The default is
    /// 256.
    pub fn max_length(mut self, bytes: usize) -> Self {
        self.max_length = bytes;
        self
    }

    /// How long to wait for enough bytes. The default is 10 s.
    pub fn timeout(mut self, limit: Duration) -> Self {
        self.timeout = limit;
        self
    }

    fn decide(&mut self, ctx: &mut Context<'_>, may_wait: bool) -> Result<()> {
        const QUOTED: usize = 16;
        let may_wait = may_wait && self.input.len() < self.max_length;
        let seen = &self.input[..self.input.len().min(self.max_length)];
        let verdicts = self.rules.iter().map(|(test, _)| test(seen));
        let first = verdicts.enumerate().find(|(_, verdict)| match verdict {
            Detection::NeedMore => may_wait,
            decided => *decided == Detection::Match,
        });
        let configure = match first {
            Some((_, Detection::NeedMore)) => {
                ctx.keep_demand();
                return Ok(());
            }
            Some((rule, _)) => Some(self.rules.swap_remove(rule).1),
            None => self.fallback.take(),
        };
        let Some(configure) = configure else {
            self.refused = true;
            ctx.cancel_timer();
            ctx.fire_error(UnknownProtocol(seen[..seen.len().min(QUOTED)].into()));
            ctx.close();
            return Ok(());
        };
        // First, so that its name is free for another detector.
        let has_input = !self.input.is_empty();
        read_ahead::leave(ctx, mem::take(&mut self.input))?;
        configure(&mut ctx.pipeline());
        if has_input {
            ctx.fire_read_complete();
        }
        Ok(())
    }
}

impl Default for ProtocolDetector {
    fn default() -> Self {
        Self::new()
    }
}

impl Handler for ProtocolDetector {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.set_timer(self.timeout);
        ctx.set_handshaking(true);
        Ok(())
    }

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        match message.downcast_ref::<Bytes>() {
            Some(_) if self.refused => {}
            Some(bytes) => {
                self.input.extend_from_slice(bytes);
                self.decide(ctx, true)?;
            }
            None => ctx.fire_read(message),
        }
        Ok(())
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        // A probe of the port is not worth an error.
        if self.input.is_empty() && self.fallback.is_none() {
            ctx.close();
        } else if !self.refused {
            self.decide(ctx, false)?;
            ctx.fire_input_closed();
        }
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.decide(ctx, false)
    }
}

impl fmt::Debug for ProtocolDetector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ProtocolDetector").field("rules", &self.rules.len()).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::{LineDecoder, MessageDecoder};
    use crate::testing::{DecoderVerifier, EmbeddedChannel};

    /// Reads lines, and puts `label` before each.
    fn labelled(label: &'static str) -> impl FnOnce(&mut Pipeline<'_>) {
        move |pipeline| {
            let label = move |line: Bytes| Ok(format!("{label}:{}", line.escape_ascii()));
            let added = pipeline.add_before("verifier", "lines", LineDecoder::new(80));
            added.unwrap().add_before("verifier", "label", MessageDecoder::new(label)).unwrap();
        }
    }

    #[test]
    fn the_first_rule_that_matches_gets_all_of_the_input_however_it_is_split() {
        let verifier = DecoderVerifier::<String>::for_pipeline(|pipeline| {
            let detector = ProtocolDetector::new().tls(labelled("tls")).http(labelled("http"));
            let detector = detector.prefix("P", labelled("p")).otherwise(labelled("other"));
            pipeline.add_last("detect", detector);
        });
        for (input, line) in [
            ("PUT /\n", "http:PUT /"),
            ("PUTS\n", "p:PUTS"),
            ("PU", "p:PU"),
            ("\x16\x03\x01", "tls:\\x16\\x03\\x01"),
            ("GEM\n", "other:GEM"),
        ] {
            verifier.assert_decodes(input.as_bytes(), [line.to_owned()]);
        }
    }

    #[test]
    fn input_that_no_rule_takes_within_the_limit_is_refused() {
        let detector = ProtocolDetector::new().max_length(3).when(|_| Detection::NeedMore, |_| {});
        let mut channel = EmbeddedChannel::with_handler(detector);
        channel.write_inbound_bytes("a\nbc");
        assert!(channel.take_error().unwrap().to_string().ends_with(r#"it sent "a\nb""#));
        assert!(!channel.is_open() && channel.read_inbound::<Bytes>().is_none());
    }

    #[test]
    fn a_silent_peer_gets_the_fallback_or_is_closed() {
        let detector = || ProtocolDetector::new().http(|_| panic!("nothing was sent"));
        let greet = |pipeline: &mut Pipeline<'_>| pipeline.channel().write_and_flush(&b"220"[..]);
        for (detector, greeting) in [(detector().otherwise(greet), "220"), (detector(), "")] {
            let mut channel = EmbeddedChannel::with_handler(detector);
            channel.advance(Duration::from_secs(10));
            assert_eq!(channel.read_outbound_bytes(), greeting);
            assert_eq!(channel.is_open(), !greeting.is_empty());
        }
    }
}
