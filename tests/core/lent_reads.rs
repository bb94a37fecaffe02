//! Short reads that the first handler borrows.

use std::io::{Read, Write};

use netcore::testing::EmbeddedChannel;
use netcore::{Bytes, Context, EventLoopGroup, Handler, Message, Result, ServerBootstrap};

/// Answers each read with how it came.
struct Borrower;

impl Handler for Borrower {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        ctx.write_and_flush(format!("owned {};", message.size()).into_bytes());
        Ok(())
    }

    fn read_in_place(&mut self, ctx: &mut Context<'_>, bytes: &[u8]) -> Result<()> {
        ctx.write_and_flush(format!("lent {};", bytes.len()).into_bytes());
        Ok(())
    }
}

#[test]
fn a_short_read_of_a_socket_is_lent_to_the_first_handler() {
    let group = EventLoopGroup::new(1).unwrap();
    let server = ServerBootstrap::new(&group, &group)
        .child_handler(|pipeline| _ = pipeline.add_last("borrower", Borrower))
        .bind("127.0.0.1:0")
        .unwrap();
    let mut client = support::connect(server.local_address().unwrap().socket_addr().unwrap());
    client.write_all(b"abc").unwrap();
    let mut answer = [0; 7];
    client.read_exact(&mut answer).unwrap();
    assert_eq!(&answer, b"lent 3;");
}

#[test]
fn a_later_handler_and_a_paused_channel_get_bytes_of_their_own() {
    let mut later = EmbeddedChannel::new(|pipeline| {
        let relay = |ctx: &mut Context, bytes: Bytes| {
            ctx.fire_read(bytes);
            Ok(())
        };
        pipeline.add_last("relay", relay).add_last("borrower", Borrower);
    });
    later.write_inbound_bytes("abc");
    assert_eq!(later.read_outbound_bytes(), "owned 3;");

    let mut first = EmbeddedChannel::with_handler(Borrower);
    first.write_inbound_bytes("a");
    first.channel().pause_reads();
    first.write_inbound_bytes("bc");
    assert_eq!(first.read_outbound_bytes(), "lent 1;");
    first.channel().resume_reads();
    assert_eq!(first.read_outbound_bytes(), "owned 2;");
}
