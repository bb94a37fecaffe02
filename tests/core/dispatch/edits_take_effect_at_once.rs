//! Rule 4: edits take effect at once.

use super::*;

#[test]
fn an_edit_falls_exactly_between_two_writes_and_added_comes_first() {
    let journal = Journal::default();
    let own = journal.clone();
    let mut channel = EmbeddedChannel::with_handler(move |ctx: &mut Context, _: String| {
        ctx.write(&b"plain"[..]);
        ctx.pipeline().add_first("spy", own.spy()).add_first("numbered", Numbered::default());
        ctx.write_and_flush("secret");
        Ok(())
    });
    channel.write_inbound("STARTTLS");
    assert_eq!(channel.read_outbound_bytes(), "plain<1>secret");
    assert_eq!(journal.take(), ["spy added", "spy write secret"]);
}

#[test]
fn an_event_finds_its_receiver_when_it_is_delivered() {
    let journal = Journal::default();
    let own = journal.clone();
    let mut channel = EmbeddedChannel::new(|pipeline| {
        let swap = move |ctx: &mut Context, word: String| {
            ctx.fire_read(word);
            ctx.pipeline().replace("old", "new", own.spy())?;
            ctx.remove_self();
            Ok(())
        };
        pipeline.add_last("swap", swap).add_last("old", journal.spy());
    });
    journal.take();
    channel.write_inbound("x");
    assert_eq!(journal.take(), ["new added", "old removed", "new read x"]);
    assert_eq!(channel.with_pipeline(|pipeline| format!("{pipeline:?}")).unwrap(), r#"["new"]"#);
}

#[test]
fn handlers_go_where_they_are_put_and_a_bad_edit_changes_nothing() {
    let mut channel = EmbeddedChannel::new(|_| {});
    let names = channel.with_pipeline(|pipeline| {
        pipeline.add_last("c", Echo).add_first("a", Echo);
        pipeline.add_before("c", "b", Echo).unwrap().add_after("c", "d", Echo).unwrap();
        pipeline.replace("a", "a", Echo).unwrap();
        assert!(matches!(pipeline.add_after("a", "d", Echo), Err(Error::DuplicateHandler(_))));
        assert!(matches!(pipeline.replace("a", "b", Echo), Err(Error::DuplicateHandler(_))));
        assert!(matches!(pipeline.remove("e"), Err(Error::NoSuchHandler(_))));
        pipeline.names().collect::<String>()
    });
    assert_eq!(names.unwrap(), "abcd");
}

#[test]
fn a_name_used_twice_closes_the_channel_with_an_error_that_gives_it() {
    let mut channel = EmbeddedChannel::new(|pipeline| {
        pipeline.add_last("echo", Echo).add_last("echo", Echo);
    });
    assert_eq!(
        channel.take_error().unwrap().to_string(),
        r#"the pipeline already has a handler named "echo""#
    );
    assert!(!channel.is_open());
}

#[test]
fn another_thread_edits_the_pipeline_and_writes_from_a_removed_handlers_place() {
    let server = Server::echo();
    let (mut client, channel) = server.connect();
    let (sender, handles) = mpsc::channel();
    let edit = channel.with_pipeline(move |pipeline| {
        pipeline.add_first("text", StringCodec::new());
        sender.send(pipeline.handle("echo").unwrap()).unwrap();
        pipeline.remove("echo")?.add_last("numbered", Numbered::default());
        Ok(())
    });
    edit.wait_timeout(PATIENCE).unwrap();
    let handle = handles.recv().unwrap();
    assert!(handle.is_removed());
    handle.write("from echo, ");
    channel.send("from the tail").then_close();
    assert_eq!(std::io::read_to_string(&mut client).unwrap(), "from echo, <1>from the tail");
    assert!(matches!(channel.with_pipeline(|_| Ok(())).wait(), Err(Error::Closed)));
}

#[test]
fn a_shared_handler_keeps_each_channels_state_in_its_attachment() {
    struct Count;
    impl Handler for &Count {
        fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            ctx.attach(0u32);
            Ok(())
        }

        fn read(&mut self, ctx: &mut Context<'_>, _: Message) -> Result<()> {
            let count = ctx.attachment::<u32>().unwrap();
            *count += 1;
            let count = *count;
            ctx.fire_read(count);
            Ok(())
        }
    }
    let shared = std::sync::Arc::new(Count);
    let [mut one, mut two] = [(); 2].map(|()| EmbeddedChannel::with_handler(shared.clone()));
    one.write_inbound(());
    one.write_inbound(());
    two.write_inbound(());
    assert_eq!(
        [one.read_inbound(), one.read_inbound(), two.read_inbound()],
        [1u32, 2, 1].map(Some)
    );
}

/// A loop learns which callbacks a type leaves at their default, and stops calling those.
#[test]
fn a_handler_that_calls_anothers_default_callbacks_is_called_every_time() {
    struct Plain;
    impl Handler for Plain {}
    struct Wrapper(Plain, Journal);
    macro_rules! wrap {
        ($($name:ident)*) => {$(
            fn $name(&mut self, ctx: &mut Context<'_>) -> Result<()> {
                self.1.note(stringify!($name));
                self.0.$name(ctx)
            }
        )*};
    }
    impl Handler for Wrapper {
        wrap!(added read_complete removed);
    }
    let (journal, mut channel) = (Journal::default(), EmbeddedChannel::new(|_| {}));
    for _ in 0..3 {
        channel.with_pipeline(|pipeline| {
            pipeline.add_last("plain", Plain).add_last("wrapper", Wrapper(Plain, journal.clone()));
        });
        channel.write_inbound("one");
        channel.write_inbound("two");
        channel.with_pipeline(|pipeline| {
            pipeline.remove("plain").unwrap().remove("wrapper").unwrap();
        });
        assert_eq!(journal.take(), ["added", "read_complete", "read_complete", "removed"]);
    }
}
