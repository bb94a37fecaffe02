//! A scripted peer, with an HPACK implementation that is not ours.

use std::cell::RefCell;
use std::rc::Rc;

use netcore::testing::EmbeddedChannel;
use netcore::{Channel, Context, Error, Handler, Message, Pipeline, Result};
use netcore_http::{Draining, Part};
use netcore_http2::{ErrorCode, Http2Options, Multiplexer};

pub const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
pub const DATA: u8 = 0;
pub const HEADERS: u8 = 1;
pub const RESET: u8 = 3;
pub const SETTINGS: u8 = 4;
pub const PING: u8 = 6;
pub const GO_AWAY: u8 = 7;
pub const WINDOW_UPDATE: u8 = 8;
pub const CONTINUATION: u8 = 9;
pub const END_STREAM: u8 = 1;
pub const ACK: u8 = 1;
pub const END_HEADERS: u8 = 4;
pub const PADDED: u8 = 8;

pub fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags], &stream.to_be_bytes(), payload]
        .concat()
}

pub fn setting(id: u16, value: u32) -> Vec<u8> {
    [&id.to_be_bytes()[..], &value.to_be_bytes()].concat()
}

/// What the pipelines of streams have seen, and their channels.
#[derive(Clone, Default)]
pub struct Streams(Rc<RefCell<(Vec<String>, Vec<Channel>)>>);

impl Streams {
    pub fn heard(&self) -> Vec<String> {
        std::mem::take(&mut self.0.borrow_mut().0)
    }

    pub fn channel(&self, nth: usize) -> Channel {
        self.0.borrow().1[nth].clone()
    }

    pub fn install(&self, pipeline: &mut Pipeline<'_>) {
        self.0.borrow_mut().1.push(pipeline.channel().clone());
        pipeline.add_last("record", self.clone());
    }

    fn note(&self, entry: String) -> Result<()> {
        self.0.borrow_mut().0.push(entry);
        Ok(())
    }
}

impl Handler for Streams {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        let part = Part::try_from(message).unwrap();
        if matches!(&part, Part::RequestHead(head) if head.path() == "/paused") {
            ctx.pause_reads();
        }
        self.note(match part {
            Part::Request(whole) => {
                format!("whole {:?} {:?}", whole.head(), whole.headers().get_str("cookie"))
            }
            Part::RequestHead(head) => format!("head {}", head.path()),
            Part::Response(whole) => format!("whole {}", whole.status().as_str()),
            Part::ResponseHead(head) => format!("head {}", head.status().as_str()),
            Part::Interim(head) => format!("interim {}", head.status().as_str()),
            Part::Data(data) => format!("{} bytes", data.len()),
            Part::End(end) => format!("end {:?}", end.into_trailers()),
            other => panic!("{other:?}"),
        })
    }

    fn user_event(&mut self, _: &mut Context<'_>, event: Message) -> Result<()> {
        if event.is::<Draining>() { self.note("draining".into()) } else { Ok(()) }
    }

    fn error(&mut self, _: &mut Context<'_>, error: Error) -> Result<()> {
        self.note(format!("error {error}"))
    }
}

pub struct Peer {
    pub channel: EmbeddedChannel,
    pub streams: Streams,
    encoder: loona_hpack::Encoder<'static>,
    decoder: loona_hpack::Decoder<'static>,
    block: Vec<u8>,
}

impl Peer {
    pub fn of(build: impl FnOnce(&mut Pipeline<'_>, Streams)) -> Self {
        let streams = Streams::default();
        let channel = EmbeddedChannel::new(|pipeline| build(pipeline, streams.clone()));
        Self {
            channel,
            streams,
            encoder: loona_hpack::Encoder::new(),
            decoder: loona_hpack::Decoder::new(),
            block: Vec::new(),
        }
    }

    /// A client of our server, before it has sent anything.
    pub fn silent_client(options: Http2Options) -> Self {
        Self::of(|pipeline, streams| {
            pipeline.add_last(
                "http2",
                Multiplexer::server(&options, move |stream| streams.install(stream)),
            );
        })
    }

    /// A client of our server, after the settings of both.
    pub fn client(options: Http2Options, settings: &[u8]) -> Self {
        let mut this = Self::silent_client(options);
        this.channel.write_inbound(PREFACE);
        this.exchange_settings(settings)
    }

    pub fn exchange_settings(mut self, settings: &[u8]) -> Self {
        self.send(SETTINGS, 0, 0, settings);
        self.send(SETTINGS, ACK, 0, &[]);
        self.channel.read_outbound_bytes();
        self
    }

    pub fn send(&mut self, kind: u8, flags: u8, stream: u32, payload: &[u8]) {
        self.channel.write_inbound(frame(kind, flags, stream, payload));
    }

    pub fn block(&mut self, fields: &[(&str, &str)]) -> Vec<u8> {
        self.encoder.encode(fields.iter().map(|(name, value)| (name.as_bytes(), value.as_bytes())))
    }

    pub fn headers(&mut self, stream: u32, flags: u8, fields: &[(&str, &str)]) {
        let block = self.block(fields);
        self.send(HEADERS, flags | END_HEADERS, stream, &block);
    }

    pub fn request(&mut self, stream: u32, flags: u8, line: &str, fields: &[(&str, &str)]) {
        let (method, path) = line.split_once(' ').unwrap();
        let pseudo =
            [(":method", method), (":scheme", "http"), (":authority", "a"), (":path", path)];
        self.headers(stream, flags, &[&pseudo, fields].concat());
    }

    /// What our side has sent, a line for each frame. Dates are left out.
    pub fn received(&mut self) -> Vec<String> {
        let bytes = self.channel.read_outbound_bytes();
        let (mut rest, mut lines) = (bytes.strip_prefix(PREFACE).unwrap_or(&bytes), Vec::new());
        let number =
            |bytes: &[u8]| bytes.iter().fold(0, |number, byte| number << 8 | u32::from(*byte));
        while let Some(header) = rest.split_off(..9) {
            let payload = rest.split_off(..number(&header[..3]) as usize).unwrap();
            let (kind, flags, stream) = (header[3], header[4], number(&header[5..]));
            let end = if flags & END_STREAM != 0 { " end" } else { "" };
            lines.push(match kind {
                DATA => format!("{stream} DATA {}{end}", payload.len()),
                HEADERS | CONTINUATION => {
                    format!("{stream} HEADERS{}{end}", self.decode(payload, flags))
                }
                RESET => format!("{stream} RESET {}", ErrorCode(number(payload))),
                WINDOW_UPDATE => format!("{stream} WINDOW {}", number(payload)),
                GO_AWAY => format!(
                    "GOAWAY {} {}",
                    number(&payload[..4]),
                    ErrorCode(number(&payload[4..8]))
                ),
                PING => format!(
                    "PING {}{}",
                    String::from_utf8_lossy(payload),
                    end.replace("end", "ack")
                ),
                _ => format!("SETTINGS{}", end.replace("end", "ack")),
            });
        }
        lines
    }

    fn decode(&mut self, fragment: &[u8], flags: u8) -> String {
        self.block.extend(fragment);
        if flags & END_HEADERS == 0 {
            return " ...".into();
        }
        let fields = self.decoder.decode(&std::mem::take(&mut self.block)).unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        fields
            .iter()
            .filter(|(name, _)| name != b"date")
            .map(|(name, value)| format!(" {}={:.20}", text(name), text(value)))
            .collect()
    }

    /// The sum of the increments that our side has sent for `stream`.
    pub fn credit(&mut self, stream: u32) -> u32 {
        let prefix = format!("{stream} WINDOW ");
        self.received()
            .iter()
            .filter_map(|line| line.strip_prefix(&prefix)?.parse::<u32>().ok())
            .sum()
    }
}
