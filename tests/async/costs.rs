//! What a conversation allocates.

#[path = "../support/counting.rs"]
mod counting;

use netcore::conversation::Conversation;
use netcore::testing::EmbeddedChannel;
use netcore::{Context, IntoHandler};

use crate::conversations::echo;
use crate::fixtures::add_lines;

fn allocations_for_100_lines<Via>(handler: impl IntoHandler<Via>) -> usize {
    let mut channel = EmbeddedChannel::new(|pipeline| {
        add_lines(pipeline).add_last("echo", handler);
    });
    let input = "line\n".repeat(100);
    let [_warm_up, count] = [(); 2].map(|()| {
        let before = counting::counts().allocations;
        channel.write_inbound_bytes(&input);
        assert_eq!(channel.read_outbound_bytes(), input);
        counting::counts().allocations - before
    });
    count
}

#[test]
fn a_line_echo_allocates_no_more_as_a_conversation_than_as_a_handler() {
    let handler = |ctx: &mut Context<'_>, line: String| {
        ctx.write_and_flush(line);
        Ok(())
    };
    assert_eq!(
        allocations_for_100_lines(Conversation::new(echo)),
        allocations_for_100_lines(handler)
    );
}
