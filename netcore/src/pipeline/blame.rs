//! Finding the handler behind a mistake.

use std::any::TypeId;

use super::chain::Slot;
use super::{Context, Dispatcher, HEAD, Head, SlotId};
use crate::handler::{Backpressure, IdleState, Logger, ReadTimeout, WriteTimeout};
use crate::mistake::Mistake;

impl Dispatcher<'_> {
    pub(super) fn describe_writer(&self, at: Option<SlotId>) -> String {
        match at {
            Some(at) => format!("the handler {:?}", self.line().chain[at].name()),
            None => "the program".into(),
        }
    }

    /// A message that was written has met no encoder. Called inside that write.
    #[cold]
    pub(super) fn report_unencoded(&self, type_name: &'static str) {
        let (chain, names) = (&self.line().chain, self.handler_names());
        // Outbound calls nest, so the running handler nearest to the tail began this one.
        let running = chain.live_after(HEAD).filter(|&at| chain[at].handler.is_none());
        let writer = running.last();
        Mistake::report("unencoded write", (&names, type_name), || {
            let (by, channel) = (self.describe_writer(writer), self.head.channel());
            let mend = match type_name {
                name if name == std::any::type_name::<String>() => {
                    "add a `StringCodec` or a `LineEncoder` before the handler that writes"
                }
                name if name.starts_with("&[u8;") || name.starts_with("[u8;") => {
                    "write `&b\"text\"[..]` or a `Vec<u8>`, since an array is not bytes"
                }
                _ => "add an encoder for that type before the handler that writes, or write bytes",
            };
            Mistake::new(
                format!("no handler of {channel} encoded the {type_name} that came through {by}"),
                mend,
            )
            .among(names.iter().copied())
        });
    }

    /// The panic's own message says where in the code it was, and this says on which channel.
    #[cold]
    pub(super) fn echo_panic(&self, at: Option<SlotId>, error: &str) {
        let slot = at.map(|at| &self.line().chain[at]);
        Mistake::echo("panic", slot.map(|slot| (slot.name(), slot.kind.type_id)), || {
            let culprit =
                slot.map_or("its code".into(), |slot| format!("the handler {:?}", slot.name()));
            Mistake::new(
                format!("{} is aborted, because {culprit} {error}", self.head.channel()),
                "return an `Err` for what can go wrong",
            )
            .among(self.handler_names())
        });
    }
}

impl Context<'_> {
    /// For a handler that times reads, and whose time is up before it has seen one: says so if
    /// that is because the application's handler stands before it.
    #[cold]
    pub(crate) fn check_reads_reach(&self) {
        let (line, own) = (self.pipeline.line(), self.name());
        let mut before = line.chain.live_after(HEAD).take_while(|&at| at != self.at);
        let Some(keeper) = before.find(|&at| line.demand.keeper() == at) else { return };
        let keeper = &line.chain[keeper];
        let (subject, describe) = ((own, keeper.name()), || {
            let keeper = keeper.name();
            Mistake::new(
                format!(
                    "the handler {own:?} takes a busy peer for a silent one, because {keeper:?} \
                     keeps every message before it"
                ),
                format!("add {own:?} before {keeper:?}"),
            )
            .among(line.chain.names())
        });
        if line.chain.live_after(self.at).all(|at| only_watches(&line.chain[at])) {
            Mistake::report("timer after the reader", subject, describe);
        } else if keeper.kind.inbound_only {
            // It may be gathering a message for a later handler, from a peer that has stalled.
            Mistake::suspect("timer after a reader", subject, describe);
        }
    }
}

fn only_watches(slot: &Slot) -> bool {
    let watchers = [
        TypeId::of::<Backpressure>(),
        TypeId::of::<IdleState>(),
        TypeId::of::<Logger>(),
        TypeId::of::<ReadTimeout>(),
        TypeId::of::<WriteTimeout>(),
    ];
    watchers.contains(&slot.kind.type_id)
}
