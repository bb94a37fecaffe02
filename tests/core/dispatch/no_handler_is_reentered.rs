//! Rule 3: no handler is re-entered.

use super::*;

#[test]
fn a_duplex_handler_reaches_the_wire_in_the_order_that_it_wrote() {
    let mut channel = EmbeddedChannel::new(|pipeline| {
        pipeline.add_last("numbered", Numbered::default()).add_last("echo", Echo);
    });
    channel.write_inbound_bytes("hi");
    assert_eq!(channel.read_outbound_bytes(), "<1>ack<2>hi");
}

#[test]
fn a_running_handler_is_found_by_type_but_not_lent() {
    struct Curious;
    impl Handler for Curious {
        fn read(&mut self, ctx: &mut Context<'_>, _: Message) -> Result<()> {
            let mut pipeline = ctx.pipeline();
            let name = pipeline.name_of::<Self>().map(String::from);
            let lent =
                (pipeline.find::<Self>().is_some(), pipeline.get::<LineDecoder>("lines").is_some());
            ctx.fire_read(format!("{name:?} {lent:?}"));
            Ok(())
        }
    }
    let mut channel = EmbeddedChannel::new(|pipeline| {
        pipeline.add_last("lines", LineDecoder::new(8)).add_last("me", Curious);
    });
    channel.write_inbound_bytes("\n");
    assert_eq!(channel.read_inbound::<String>().unwrap(), r#"Some("me") (false, true)"#);
}
