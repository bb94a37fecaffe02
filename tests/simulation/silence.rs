//! When a simulated connection gives up on its peer, as tcp(7) has it.

use std::io::ErrorKind;

use netcore::testing::{Link, Simulation};
use netcore::{
    Bootstrap, Bytes, Channel, ChannelOptions, Context, EventLoopGroup, Result, ServerBootstrap,
};

use crate::network::{MILLI, connect, echo, failure};
use crate::scenario::{SECOND, content};

/// A server that reads nothing.
fn deaf() -> Result<Channel> {
    let group = EventLoopGroup::new(1)?;
    let paused = ChannelOptions::new().auto_read(false).receive_buffer_size(1000);
    let server = ServerBootstrap::new(&group, &group).child_options(paused);
    server.child_handler(|_| {}).bind("0.0.0.0:7")
}

fn probing() -> ChannelOptions {
    ChannelOptions::new().keep_alive(20 * SECOND).keep_alive_interval(SECOND).keep_alive_count(3)
}

#[test]
fn keep_alive_does_not_probe_while_data_is_unacknowledged() {
    Simulation::run(1, |sim| {
        sim.start("server", echo)?;
        let (client, _) = connect("server:7", probing())?;
        sim.partition("test", "server");
        client.write_and_flush(&b"hello"[..]);
        assert_eq!((failure(&client), sim.elapsed().as_secs()), (Some(ErrorKind::TimedOut), 924));
        Ok(())
    });
}

#[test]
fn a_user_timeout_takes_the_place_of_the_count_of_probes() {
    Simulation::run(1, |sim| {
        sim.start("server", echo)?;
        let (client, _) = connect("server:7", probing().user_timeout(40 * SECOND))?;
        sim.partition("test", "server");
        assert_eq!((failure(&client), sim.elapsed().as_secs()), (Some(ErrorKind::TimedOut), 40));
        Ok(())
    });
}

#[test]
fn a_window_that_stays_shut_fails_only_a_channel_with_a_user_timeout() {
    Simulation::run(1, |sim| {
        sim.start("server", deaf)?;
        let (patient, _) = connect("server:7", ChannelOptions::new())?;
        let (hasty, _) = connect("server:7", ChannelOptions::new().user_timeout(10 * SECOND))?;
        [&patient, &hasty].into_iter().for_each(|each| each.write_and_flush(content(0, 5000)));
        assert_eq!((failure(&hasty), sim.elapsed().as_secs()), (Some(ErrorKind::TimedOut), 10));
        sim.sleep(7200 * SECOND);
        assert!(patient.is_active());
        Ok(())
    });
}

#[test]
fn a_writer_behind_a_shut_window_finds_out_that_its_peer_has_gone() {
    Simulation::run(1, |sim| {
        sim.start("server", deaf)?;
        let (client, _) = connect("server:7", ChannelOptions::new())?;
        client.write_and_flush(content(0, 5000));
        sim.sleep(SECOND);
        sim.crash("server");
        assert_eq!(failure(&client), Some(ErrorKind::TimedOut));
        assert_eq!(sim.elapsed().as_secs() / 60, 15);
        Ok(())
    });
}

#[test]
fn data_whose_acknowledgement_was_lost_in_a_crash_brings_a_reset_after_the_restart() {
    Simulation::run(1, |sim| {
        sim.start("server", deaf)?;
        sim.set_links(Link::new().latency(10 * MILLI..=10 * MILLI));
        let (client, _) = connect("server:7", ChannelOptions::new())?;
        client.write_and_flush(&b"!"[..]);
        sim.sleep(15 * MILLI);
        sim.partition("test", "server");
        sim.sleep(SECOND);
        sim.restart("server")?;
        sim.heal("test", "server");
        assert_eq!(failure(&client), Some(ErrorKind::ConnectionReset));
        Ok(())
    });
}

#[test]
fn keep_alive_tells_a_peer_that_has_closed_from_one_that_has_only_ended_its_output() {
    Simulation::run(1, |sim| {
        sim.start("server", || {
            let group = EventLoopGroup::new(1)?;
            let server = ServerBootstrap::new(&group, &group).child_handler(|pipeline| {
                pipeline.add_last("end", |ctx: &mut Context, order: Bytes| {
                    let channel = ctx.channel();
                    drop(if order == "c" { channel.close() } else { channel.shutdown_output() });
                    Ok(())
                });
            });
            server.bind("0.0.0.0:7")
        })?;
        let deaf = Bootstrap::new(&EventLoopGroup::new(1)?).options(probing().auto_read(false));
        let [closed, ended] = [(); 2].map(|()| deaf.connect("server:7").wait().unwrap());
        closed.write_and_flush(&b"c"[..]);
        ended.write_and_flush(&b"e"[..]);
        sim.sleep(3600 * SECOND);
        assert_eq!([closed.is_open(), ended.is_open()], [false, true]);
        Ok(())
    });
}
