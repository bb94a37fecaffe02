//! Many deadlines on one timer.

use std::time::Duration;

use netcore::calls::Deadlines;
use netcore::testing::EmbeddedChannel;
use netcore::{Context, Handler, Message, Result};

const SECOND: Duration = Duration::from_secs(1);

/// Reads a key with its seconds, or a key to remove, and fires each key that expires.
#[derive(Default)]
struct Expiry(Deadlines<char>);

impl Handler for Expiry {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        match message.downcast::<(char, u32)>() {
            Ok((key, seconds)) => self.0.insert(ctx, key, (), seconds * SECOND),
            Err(key) => self.0.remove(&key.downcast().unwrap()),
        };
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        while let Some((key, ())) = self.0.pop_expired(ctx) {
            ctx.fire_read(key);
        }
        Ok(())
    }
}

/// The keys that expire in each of the next seconds.
fn expiries<const N: usize>(channel: &mut EmbeddedChannel) -> [String; N] {
    std::array::from_fn(|_| {
        channel.advance(SECOND);
        std::iter::from_fn(|| channel.read_inbound::<char>()).collect()
    })
}

#[test]
fn entries_expire_at_their_own_times_and_ties_in_the_order_added() {
    let mut channel = EmbeddedChannel::with_handler(Expiry::default());
    [('a', 4u32), ('z', 2), ('b', 2), ('c', 1)].into_iter().for_each(|e| channel.write_inbound(e));
    assert_eq!(expiries(&mut channel), ["c", "zb", "", "a", ""]);
}

#[test]
fn a_removed_entry_never_expires_and_a_replaced_one_has_only_its_new_time() {
    let mut channel = EmbeddedChannel::with_handler(Expiry::default());
    [('a', 1u32), ('b', 2), ('c', 3), ('b', 4)].into_iter().for_each(|e| channel.write_inbound(e));
    channel.write_inbound('a');
    assert_eq!(expiries(&mut channel), ["", "", "c", "b", ""]);
}
