//! Alternative services (RFC 7838): how a server on TCP tells its clients of HTTP/3.
//!
//! The web server and the client see to this by themselves. These are the parts for a server whose
//! pipelines are your own.

#[cfg(feature = "client")]
pub(crate) mod offers;

use std::io::{ErrorKind, Write};
use std::time::Duration;

use netcore::{
    Address, Channel, Context, Handler, Message, Promise, Result, ServerBootstrap, ToAddress,
};

use crate::message::{Headers, Response, ResponseHead, Switched};

/// What an announcement that names no age is good for (section 3.1).
const DEFAULT_AGE: Duration = Duration::from_secs(24 * 3600);
/// How many ports are tried for one that is free on every transport.
const PORT_ATTEMPTS: usize = 32;

/// Adds `Alt-Svc` to each final response that has none. It belongs between a server's codec and the
/// application.
///
/// ```
/// use netcore::testing::EmbeddedChannel;
/// use netcore_http::alt_svc::AltSvc;
/// use netcore_http::{Response, StatusCode};
///
/// let mut channel = EmbeddedChannel::with_handler(AltSvc::new("h3").port(443));
/// channel.write_outbound(Response::new(StatusCode::OK));
/// let response: Response = channel.read_outbound().unwrap();
/// assert_eq!(response.headers().get_str("alt-svc"), Some(r#"h3=":443"; ma=86400"#));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct AltSvc {
    protocol: &'static str,
    port: Option<u16>,
    max_age: Duration,
}

impl AltSvc {
    /// Announces the protocol with this ALPN name, on the same host and the port number that the
    /// request came to.
    ///
    /// # Panics
    /// Unless `protocol` is a token of at most 32 bytes.
    #[track_caller]
    pub fn new(protocol: &'static str) -> Self {
        let is_valid = protocol.len() <= 32 && crate::syntax::is_token(protocol.as_bytes());
        assert!(is_valid, "{protocol:?} is not the name of a protocol, such as \"h3\"");
        Self { protocol, port: None, max_age: DEFAULT_AGE }
    }

    /// Names another port, as for a server whose port is mapped.
    pub fn port(self, port: u16) -> Self {
        Self { port: Some(port), ..self }
    }

    /// How long clients may remember it. The default is a day.
    pub fn max_age(self, max_age: Duration) -> Self {
        Self { max_age, ..self }
    }

    fn add_to(&mut self, headers: &mut Headers, channel: &Channel) {
        self.port = self.port.or_else(|| Some(channel.local_address()?.socket_addr()?.port()));
        let Some(port) = self.port.filter(|_| !headers.contains("alt-svc")) else { return };
        let (mut text, mut numbers) = ([0; 80], [itoa::Buffer::new(); 2]);
        let [port_text, age_text] = &mut numbers;
        let (port, age) = (port_text.format(port), age_text.format(self.max_age.as_secs()));
        let mut room = &mut text[..];
        for piece in [self.protocol, "=\":", port, "\"; ma=", age] {
            room.write_all(piece.as_bytes()).expect("the longest value fits");
        }
        let unused = room.len();
        headers.push(b"alt-svc", &text[..text.len() - unused]);
    }
}

impl Handler for AltSvc {
    fn write(
        &mut self,
        ctx: &mut Context<'_>,
        mut message: Message,
        promise: Promise,
    ) -> Result<()> {
        let head = match message.downcast_mut::<Response>() {
            Some(whole) => Some(&mut **whole),
            None => message.downcast_mut::<ResponseHead>(),
        };
        if let Some(head) = head.filter(|head| !head.status().is_informational()) {
            self.add_to(head.headers_mut(), ctx.channel());
        }
        ctx.write_with(message, promise);
        Ok(())
    }

    fn user_event(&mut self, ctx: &mut Context<'_>, event: Message) -> Result<()> {
        Switched::leave_on(ctx, event);
        Ok(())
    }
}

/// Binds `tcp` to `address`, and has `others` listen on the address that it got, by transports of
/// their own. For port 0 it goes on until it finds a number that is free on all.
///
/// It returns the TCP listener. When that closes, so do the others.
///
/// # Errors
/// As [`ServerBootstrap::bind`], and those of `others`. TCP does not listen then.
pub fn bind_together(
    tcp: &ServerBootstrap,
    address: impl ToAddress,
    mut others: impl FnMut(&Address) -> Result<Vec<Channel>>,
) -> Result<Channel> {
    let address = address.to_address()?;
    let is_picked = match &address {
        Address::Host(_, port) => *port == 0,
        other => other.socket_addr().is_some_and(|socket| socket.port() == 0),
    };
    let mut attempts = 1..if is_picked { PORT_ATTEMPTS } else { 1 };
    loop {
        let listener = tcp.bind(&address)?;
        match others(&listener.local_address().unwrap_or_else(|| address.clone())) {
            Ok(others) if others.is_empty() => return Ok(listener),
            Ok(others) => {
                let close = move || others.iter().for_each(|other| drop(other.close()));
                listener.close_future().on_complete(move |_, _| close());
                return Ok(listener);
            }
            Err(error) => {
                // The first error is the one that matters.
                let _ = listener.close().wait();
                if error.io_kind() != Some(ErrorKind::AddrInUse) || attempts.next().is_none() {
                    return Err(error);
                }
            }
        }
    }
}
