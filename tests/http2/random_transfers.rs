//! Our client against our server, with random windows, sizes, pauses, cancellations and splits.

use std::sync::Arc;

use netcore::testing::EmbeddedChannel;
use netcore::{Bytes, Channel, Context, Error, Handler, Message, Result};
use netcore_http::{BodyEnd, Method, Part, RequestHead, ResponseHead, StatusCode};
use netcore_http2::{Http2Options, Multiplexer, NewStream};
use parking_lot::Mutex;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// The smallest that a connection can have, so that any leak shows.
const CONNECTION_WINDOW: usize = 65_535;

/// Streams each body back, no faster than the client takes it.
struct Echo;

impl Handler for Echo {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        match Part::try_from(message).unwrap() {
            Part::RequestHead(_) => ctx.write(ResponseHead::new(StatusCode::OK)),
            part => ctx.write(Message::from(part)),
        }
        Ok(())
    }

    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if ctx.is_writable() {
            ctx.resume_reads()
        } else {
            ctx.pause_reads()
        }
        Ok(())
    }

    fn error(&mut self, _: &mut Context<'_>, _: Error) -> Result<()> {
        Ok(())
    }
}

#[derive(Default)]
struct Download {
    channel: Option<Channel>,
    bytes: Vec<u8>,
    ended: bool,
}

#[derive(Clone, Debug)]
struct Plan {
    size: usize,
    piece: usize,
    /// The rounds in which the client pauses, and cancels.
    pause_at: usize,
    cancel_at: Option<usize>,
}

impl Plan {
    fn body(&self) -> Bytes {
        (0..self.size).map(|at| (at % 251 + self.piece) as u8).collect()
    }

    fn start(&self, client: &mut EmbeddedChannel) -> Arc<Mutex<Download>> {
        let download = Arc::new(Mutex::new(Download::default()));
        let own = download.clone();
        client.write_outbound(NewStream::new(move |pipeline| {
            own.lock().channel = Some(pipeline.channel().clone());
            pipeline.add_last("collect", move |_: &mut Context, message: Message| {
                match Part::try_from(message).unwrap() {
                    Part::Data(data) => own.lock().bytes.extend(data),
                    Part::End(_) => own.lock().ended = true,
                    _ => {}
                }
                Ok(())
            });
        }));
        let (stream, body) = (download.lock().channel.clone().unwrap(), self.body());
        stream.write(RequestHead::new(Method::POST, "http://a/").unwrap());
        body.chunks(self.piece).for_each(|piece| stream.write(body.slice_ref(piece)));
        stream.write(BodyEnd::new());
        download
    }
}

/// Counts a direction's flow-controlled bytes, and the connection credit that it carries.
#[derive(Default)]
struct Ledger {
    data: usize,
    credit: usize,
}

impl Ledger {
    fn carry(
        &mut self,
        from: &mut EmbeddedChannel,
        to: &mut EmbeddedChannel,
        split: usize,
    ) -> bool {
        let bytes = from.read_outbound_bytes();
        let mut rest = bytes.strip_prefix(crate::script::PREFACE).unwrap_or(&bytes);
        while let Some(header) = rest.split_off(..9) {
            let payload =
                rest.split_off(..usize::from(header[1]) << 8 | usize::from(header[2])).unwrap();
            match (header[3], &header[5..]) {
                (0, _) => self.data += payload.len(),
                (8, [0, 0, 0, 0]) => {
                    self.credit += u32::from_be_bytes(payload.try_into().unwrap()) as usize
                }
                _ => {}
            }
        }
        bytes.chunks(split).for_each(|piece| to.write_inbound_bytes(piece));
        !bytes.is_empty()
    }
}

fn plan() -> impl Strategy<Value = Plan> {
    let size = prop_oneof![0..10usize, 0..150_000usize];
    (size, 500..40_000usize, 0..12usize, prop::option::weighted(0.3, 0..12usize))
        .prop_map(|(size, piece, pause_at, cancel_at)| Plan { size, piece, pause_at, cancel_at })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 60, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn no_byte_is_lost_and_no_credit_leaks(
        plans in prop::collection::vec(plan(), 1..7),
        windows in prop::array::uniform2(300..100_000usize),
        max_streams in 1..5u32,
        split in 200..20_000usize,
    ) {
        let [for_client, for_server] = windows.map(|window| {
            Http2Options::new().stream_window(window as u32).connection_window(CONNECTION_WINDOW as u32)
        });
        let mut client = EmbeddedChannel::with_handler(Multiplexer::client(&for_client));
        let mut server = EmbeddedChannel::with_handler(Multiplexer::server(&for_server.max_concurrent_streams(max_streams), |stream| {
            stream.add_last("echo", Echo);
        }));
        let downloads: Vec<_> = plans.iter().map(|plan| plan.start(&mut client)).collect();
        let (mut up, mut down) = (Ledger::default(), Ledger::default());
        for round in 0.. {
            for (plan, download) in plans.iter().zip(&downloads) {
                let stream = download.lock().channel.clone().unwrap();
                match round {
                    _ if Some(round) == plan.cancel_at => drop(stream.abort()),
                    _ if round == plan.pause_at => stream.pause_reads(),
                    _ if round == plan.pause_at + 3 => stream.resume_reads(),
                    _ => {}
                }
            }
            let moved = [up.carry(&mut client, &mut server, split), down.carry(&mut server, &mut client, split)];
            if round > 15 && moved == [false; 2] {
                break;
            }
        }

        prop_assert!(client.take_error().is_none() && server.take_error().is_none());
        for (plan, download) in plans.iter().zip(&downloads) {
            let download = download.lock();
            prop_assert!(plan.body().starts_with(&download.bytes));
            prop_assert!(!download.ended || download.bytes.len() == plan.size);
            prop_assert!(download.ended || plan.cancel_at.is_some());
            prop_assert!(!download.channel.as_ref().unwrap().is_open());
        }
        // All that an end may keep back is less than what is worth a WINDOW_UPDATE.
        let worthwhile = windows.map(|window| window.min(CONNECTION_WINDOW).div_ceil(2));
        prop_assert!(down.data - up.credit < worthwhile[0] && up.data - down.credit < worthwhile[1]);
    }
}
