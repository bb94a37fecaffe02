//! WebSocket frames, to a server and to a client, with and without compression.

#![no_main]

use netcore::testing::EmbeddedChannel;
use netcore::{Bytes, Context, Handler, Message, Result};
use netcore_fuzz::{Case, Transcript, channel};
use netcore_http::h1::{ClientCodec, ServerCodec};
use netcore_http::websocket::{
    ClientHandshake, Close, CloseCode, Fragment, Ping, Pong, ServerHandshake, WebSocketOptions,
};
use netcore_http::{Method, RequestHead};

const DEFLATE: u8 = 1;

struct Notes(Transcript);

impl Handler for Notes {
    fn read(&mut self, _: &mut Context<'_>, message: Message) -> Result<()> {
        let m = &message;
        self.0.note((
            m.downcast_ref::<String>(),
            m.downcast_ref::<Bytes>(),
            m.downcast_ref::<Fragment>(),
        ));
        Ok(())
    }

    fn user_event(&mut self, _: &mut Context<'_>, event: Message) -> Result<()> {
        match event.downcast_ref::<Close>().map(|close| (close, close.code())) {
            // Text that is both invalid and too long is refused for whichever is seen first.
            Some((_, CloseCode::INVALID_DATA | CloseCode::TOO_LARGE)) => self.0.note("bad data"),
            close => {
                self.0.note((close, event.downcast_ref::<Ping>(), event.downcast_ref::<Pong>()))
            }
        }
        Ok(())
    }
}

/// Both ends shake hands, and the one under test is returned.
fn open(case: &Case<'_>, transcript: &Transcript) -> EmbeddedChannel {
    let options = WebSocketOptions::new()
        .max_message_bytes(300)
        .deflate(case.chooses(DEFLATE))
        .fragments(case.chooses(2));
    let request = RequestHead::new(Method::GET, "http://localhost/").unwrap();
    let mut client = channel(|pipeline| {
        pipeline.add_last("http", ClientCodec::new());
        pipeline.add_last("websocket", ClientHandshake::new(request, &options));
    });
    let mut server = channel(|pipeline| {
        pipeline.add_last("http", ServerCodec::new());
        pipeline.add_last("websocket", ServerHandshake::new(&options));
    });
    server.write_inbound(client.read_outbound_bytes());
    client.write_inbound(server.read_outbound_bytes());
    let mut tested = if case.chooses(0) { client } else { server };
    tested.with_pipeline(|pipeline| _ = pipeline.add_last("notes", Notes(transcript.clone())));
    tested
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(case) = Case::new(input) else { return };
    let inflater = if case.chooses(DEFLATE) { 64 << 10 } else { 0 };
    case.check(inflater + (48 << 10), |transcript| open(&case, transcript));
});
