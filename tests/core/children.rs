//! Child channels under a multiplexing handler.

use std::rc::Rc;

use netcore::testing::EmbeddedChannel;
use netcore::{Channel, ChildEvent, ChildId, Context, Handler, Message, Pipeline, Result};

use crate::probe::{Echo, Journal, text};

enum Command {
    Feed(&'static str),
    Sent(usize),
    Close,
    ReplaceWithoutFlushes,
}

/// Carries one child, hands its channel on, and notes what it asks for.
struct Carrier {
    build: fn(&mut Pipeline<'_>),
    child: Option<ChildId>,
    journal: Journal,
}

impl Handler for Carrier {
    fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let id = *self.child.insert(ctx.open_child(9, Rc::new(self.build)));
        let channel = ctx.child(id).unwrap().channel().clone();
        ctx.fire_read(channel);
        Ok(())
    }

    fn read(&mut self, ctx: &mut Context<'_>, command: Message) -> Result<()> {
        let mut child = ctx.child(self.child.unwrap()).unwrap();
        match command.downcast().unwrap() {
            Command::Feed(text) => child.fire_read(text.as_bytes(), text.len()),
            Command::Sent(bytes) => child.report_sent(bytes),
            Command::Close => child.close(),
            Command::ReplaceWithoutFlushes => {
                ctx.ignore_child_flushes();
                self.child = Some(ctx.open_child(9, Rc::new(self.build)));
            }
        }
        Ok(())
    }

    fn child_event(&mut self, _: &mut Context<'_>, tag: u64, event: ChildEvent) -> Result<()> {
        assert_eq!(tag, 9);
        self.journal.note(match event {
            ChildEvent::Write(message, _) => format!("Write {:.8}", text(&message)),
            other => format!("{other:?}"),
        });
        Ok(())
    }
}

fn family() -> (EmbeddedChannel, Channel, Journal) {
    let journal = Journal::default();
    let build = |pipeline: &mut Pipeline<'_>| {
        pipeline.add_last("echo", Echo);
    };
    let mut parent =
        EmbeddedChannel::with_handler(Carrier { build, child: None, journal: journal.clone() });
    let child = parent.read_inbound().unwrap();
    (parent, child, journal)
}

#[test]
fn credit_returns_only_when_a_paused_child_takes_its_message() {
    let (mut parent, child, journal) = family();
    assert_eq!(child.parent(), Some(parent.channel()));
    child.pause_reads();
    parent.write_inbound(Command::Feed("abc"));
    assert!(journal.take().is_empty());
    child.resume_reads();
    parent.run_pending();
    assert_eq!(journal.take(), ["Consumed(3)", "Write abc", "Flush"]);
}

#[test]
fn a_child_is_unwritable_until_its_parent_has_sent_its_writes() {
    let (mut parent, child, _) = family();
    child.write(vec![b'x'; 100_000]);
    parent.write_inbound(Command::Sent(50_000));
    assert!(!child.is_writable() && parent.channel().is_writable());
    parent.write_inbound(Command::Sent(50_000));
    assert!(child.is_writable());
}

#[test]
fn a_child_that_closes_waits_for_its_parent() {
    let (mut parent, child, journal) = family();
    let closed = child.close();
    parent.run_pending();
    assert!(!closed.is_done());
    parent.write_inbound(Command::Close);
    assert!(closed.is_done());
    assert_eq!(journal.take(), ["Close", "Closed"]);
}

#[test]
fn a_parent_takes_its_children_with_it_but_for_those_that_it_had_finished() {
    let (mut parent, child, _) = family();
    parent.close();
    assert!(!child.is_open());

    let (mut parent, child, _) = family();
    child.pause_reads();
    parent.write_inbound(Command::Feed("last"));
    parent.write_inbound(Command::Close);
    parent.close();
    assert!(child.is_open());
    child.resume_reads();
    parent.run_pending();
    assert!(!child.is_open());
}

#[test]
fn a_parent_that_ignores_flushes_hears_only_the_writes() {
    let (mut parent, _, journal) = family();
    parent.write_inbound(Command::Feed("one"));
    assert!(journal.take().iter().any(|event| event == "Flush"));
    parent.write_inbound(Command::ReplaceWithoutFlushes);
    parent.write_inbound(Command::Feed("two"));
    assert_eq!(journal.take(), ["Consumed(3)", "Write two"]);
}
