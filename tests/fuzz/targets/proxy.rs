//! The PROXY protocol's header.

#![no_main]

use netcore::codec::{ProxyDecoder, ProxyHeader};
use netcore::testing::EmbeddedChannel;
use netcore::{Address, Bytes, Context, Error, Handler, Message, Result};
use netcore_fuzz::{Case, Transcript, channel};

struct Notes(Transcript);

impl Handler for Notes {
    fn user_event(&mut self, ctx: &mut Context<'_>, event: Message) -> Result<()> {
        let header = event.downcast::<ProxyHeader>().expect("the decoder fires no other event");
        assert_eq!(ctx.channel().peer_address().as_ref(), header.source());
        self.0.note((&header, header.extension(2)));
        let ends = |header: &ProxyHeader| {
            [header.source(), header.destination()].map(|end| end.and_then(Address::socket_addr))
        };
        for written in [header.to_v1(), header.to_v2()] {
            let mut reader = EmbeddedChannel::with_handler(ProxyDecoder::new());
            reader.write_inbound(written);
            assert_eq!(reader.take_user_event().as_ref().map(ends), Some(ends(&header)));
        }
        Ok(())
    }

    fn read(&mut self, _: &mut Context<'_>, message: Message) -> Result<()> {
        let rest = message.downcast::<Bytes>().expect("only bytes follow the header");
        rest.iter().filter(|_| self.0.is_kept()).for_each(|byte| self.0.note(byte));
        Ok(())
    }

    fn error(&mut self, _: &mut Context<'_>, error: Error) -> Result<()> {
        self.0.note(error.to_string());
        Ok(())
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(case) = Case::new(input) else { return };
    case.check(16 << 10, |transcript| {
        channel(|pipeline| {
            pipeline
                .add_last("proxy", ProxyDecoder::new().max_length(2 * usize::from(case.choices)))
                .add_last("notes", Notes(transcript.clone()));
        })
    });
});
