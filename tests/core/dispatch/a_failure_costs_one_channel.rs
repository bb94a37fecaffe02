//! Rule 6: a failure costs one channel.

use super::*;

fn server_with_log(build: fn(&mut Context<'_>, Bytes) -> Result<()>) -> (Server, Log) {
    let server = Server::start(ChannelOptions::new(), move |pipeline| {
        pipeline.add_last("lines", LineDecoder::new(64)).add_last("app", build);
    });
    let log = Log::default();
    let own = log.clone();
    server.group.next().spawn(async move { own.capture() }).wait().unwrap();
    (server, log)
}

#[test]
fn a_panic_or_an_error_closes_its_channel_is_logged_and_spares_the_others() {
    let (server, log) = server_with_log(|ctx, line| {
        assert_ne!(line, "panic", "as asked");
        ctx.write_and_flush(vec![str::from_utf8(&line)?.parse::<u8>()?]);
        Ok(())
    });
    let (mut bystander, _) = server.connect();
    for fatal in ["panic\n", "no number\n"] {
        let (mut client, channel) = server.connect();
        client.write_all(fatal.as_bytes()).unwrap();
        channel.close_future().wait_timeout(PATIENCE).unwrap();
    }
    bystander.write_all(b"7\n").unwrap();
    let mut answer = [0];
    bystander.read_exact(&mut answer).unwrap();
    assert_eq!(answer, [7]);
    let log = log.text();
    assert!(log.contains("as asked") && log.contains(r#"handler="app""#), "{log}");
    assert!(log.contains("invalid digit") && log.contains(r#"handlers=["lines", "app"]"#), "{log}");
}

#[test]
fn a_message_that_nobody_takes_is_logged_with_its_type_and_the_handlers() {
    let (server, log) = server_with_log(|ctx, _| {
        ctx.fire_read(1.5f32);
        Ok(())
    });
    let (mut client, channel) = server.connect();
    client.write_all(b"\n").unwrap();
    eventually("the warning is logged", || log.text().contains("WARN"));
    assert!(
        log.text().contains(r#"message of type f32 handlers=["lines", "app"]"#),
        "{}",
        log.text()
    );
    assert!(channel.is_active());
}

#[test]
fn an_outbound_failure_goes_to_its_future_or_else_to_the_error_event() {
    struct Picky;
    impl Handler for Picky {
        fn write(&mut self, _: &mut Context<'_>, message: Message, _: Promise) -> Result<()> {
            if text(&message) == "drop" { Ok(()) } else { Err(Error::other("refused")) }
        }
    }
    let mut channel = EmbeddedChannel::with_handler(Picky);
    assert_eq!(channel.write_outbound("x").wait().unwrap_err().to_string(), "refused");
    assert!(matches!(channel.write_outbound("drop").wait(), Err(Error::Abandoned)));
    assert!(channel.is_open());
    channel.channel().write("x");
    assert_eq!(channel.take_error().unwrap().to_string(), "refused");
    assert!(!channel.is_open());
}

#[test]
fn an_error_handler_whose_own_write_fails_does_not_loop() {
    struct Apologizer;
    impl Handler for Apologizer {
        fn error(&mut self, ctx: &mut Context<'_>, _: Error) -> Result<()> {
            ctx.write_and_flush("a string, and no encoder");
            Ok(())
        }
    }
    let server = Server::start(ChannelOptions::new(), |pipeline| {
        pipeline.add_last("sorry", Apologizer);
    });
    let (_client, channel) = server.connect();
    channel.write(1u8);
    channel.close_future().wait_timeout(PATIENCE).unwrap();
}

#[test]
fn panics_in_initializers_destructors_listeners_tasks_and_timers_spare_the_loop() {
    struct Bomb;
    impl Handler for Bomb {}
    impl Drop for Bomb {
        fn drop(&mut self) {
            panic!("in a destructor");
        }
    }
    let server = Server::echo();
    let event_loop = server.group.next();
    for fault in 0..3 {
        let (_client, channel) = server.connect();
        channel.close_future().on_complete(|_, _| panic!("in a listener"));
        match fault {
            0 => drop(channel.with_pipeline(|_| panic!("in an edit"))),
            1 => drop(channel.with_pipeline(|pipeline| {
                pipeline.add_last("bomb", Bomb).remove("bomb").map(drop)
            })),
            _ => channel.fire_user_event(Bomb),
        }
        channel.close_future().wait_timeout(PATIENCE).unwrap();
    }
    let client = netcore::Bootstrap::new(event_loop).handler(|_| panic!("in an initializer"));
    assert!(matches!(client.connect(server.address).wait_timeout(PATIENCE), Err(Error::Closed)));
    event_loop.execute(|| panic!("in a task")).unwrap();
    let timer = event_loop.schedule(std::time::Duration::ZERO, || panic!("in a timer"));
    eventually("the timer has run", || timer.is_done());
    let (mut client, _) = server.connect();
    client.write_all(b"alive").unwrap();
    client.shutdown(std::net::Shutdown::Write).unwrap();
    assert_eq!(std::io::read_to_string(client).unwrap(), "alive");
}
