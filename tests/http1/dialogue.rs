//! An embedded channel whose two ends a test reads as text.

use std::ops::{Deref, DerefMut};

use netcore::testing::EmbeddedChannel;
use netcore::{Context, Error, Handler, Message, Pipeline, Result};
use netcore_http::h1::{ClientCodec, ClientOptions, ServerCodec, ServerOptions};
use netcore_http::{Headers, HttpError, InvalidMessage, Part, Response, StatusCode};

pub const GET: &str = "GET / HTTP/1.1\r\nHost: a\r\n\r\n";
pub const CHUNKED: &str = "POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n";

pub fn post(length: usize) -> String {
    format!("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: {length}\r\n\r\n")
}

pub fn ok(body: &'static str) -> Response {
    Response::new(StatusCode::OK).with_body(body)
}

/// Keeps errors in their place among the messages, and from closing the channel.
struct ErrorsAsMessages;

impl Handler for ErrorsAsMessages {
    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        ctx.fire_read(error);
        Ok(())
    }
}

pub struct Dialogue(EmbeddedChannel);

impl Dialogue {
    pub fn new(build: impl FnOnce(&mut Pipeline<'_>)) -> Self {
        Self(EmbeddedChannel::new(|pipeline| {
            build(pipeline);
            pipeline.add_last("errors", ErrorsAsMessages);
        }))
    }

    pub fn server() -> Self {
        Self::server_with(ServerOptions::new())
    }

    pub fn server_with(options: ServerOptions) -> Self {
        Self::new(|pipeline| _ = pipeline.add_last("http", ServerCodec::with_options(&options)))
    }

    /// A server that has been sent `request`, and has delivered something of it.
    pub fn asked(request: &str) -> Self {
        let mut server = Self::server();
        assert!(!server.receive(request).is_empty(), "{}", server.sent());
        server
    }

    pub fn client_with(options: ClientOptions) -> Self {
        Self::new(|pipeline| _ = pipeline.add_last("http", ClientCodec::with_options(&options)))
    }

    /// Gives the codec `text`, and returns what it has [`delivered`](Self::delivered).
    pub fn receive(&mut self, text: impl AsRef<[u8]>) -> Vec<String> {
        self.write_inbound_bytes(text);
        self.delivered()
    }

    /// A line for each message or error that has reached the tail.
    pub fn delivered(&mut self) -> Vec<String> {
        std::iter::from_fn(|| self.read_inbound::<Message>()).map(describe).collect()
    }

    /// What was sent, with `|` for each CRLF, and without the lines of the date.
    pub fn sent(&mut self) -> String {
        let text = String::from_utf8_lossy(&self.read_outbound_bytes()).into_owned();
        let lines = text.split_inclusive("\r\n").filter(|line| !line.starts_with("date: "));
        lines.collect::<String>().replace("\r\n", "|")
    }

    #[track_caller]
    pub fn write(&mut self, message: impl std::any::Any + Send) -> &mut Self {
        if let Some(Err(error)) = self.write_outbound(message).result() {
            panic!("the write failed: {error}");
        }
        self
    }

    #[track_caller]
    pub fn write_fails(&mut self, message: impl std::any::Any + Send) -> InvalidMessage {
        let error = self.write_outbound(message).result().unwrap().unwrap_err();
        error.downcast_ref::<InvalidMessage>().unwrap().clone()
    }

    /// Whether the peer has seen the end of the stream.
    pub fn has_ended(&mut self) -> bool {
        !self.is_open() || self.is_output_shut_down()
    }
}

fn describe(message: Message) -> String {
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let trailers =
        |headers: Option<&Headers>| headers.map(|h| format!(" {h:?}")).unwrap_or_default();
    match Part::try_from(message) {
        Ok(Part::Request(r)) => {
            format!("{} {} ({}){}", r.method(), r.target(), text(r.body()), trailers(r.trailers()))
        }
        Ok(Part::RequestHead(head)) => format!("{} {} ...", head.method(), head.target()),
        Ok(Part::Response(r)) => format!("{} ({})", r.status().as_str(), text(r.body())),
        Ok(Part::ResponseHead(head)) => format!("{} ...", head.status().as_str()),
        Ok(Part::Interim(interim)) => interim.status().as_str().into(),
        Ok(Part::Data(data)) => text(&data),
        Ok(Part::End(end)) => format!("end{}", trailers(end.trailers())),
        Ok(other) => format!("{other:?}"),
        Err(other) => {
            let error = other.downcast::<Error>().unwrap();
            error.downcast_ref::<HttpError>().map_or(format!("{error:?}"), |e| format!("{e:?}"))
        }
    }
}

impl Deref for Dialogue {
    type Target = EmbeddedChannel;

    fn deref(&self) -> &EmbeddedChannel {
        &self.0
    }
}

impl DerefMut for Dialogue {
    fn deref_mut(&mut self) -> &mut EmbeddedChannel {
        &mut self.0
    }
}

pub const NOTHING: [&str; 0] = [];
