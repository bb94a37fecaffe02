//! Channel groups.

use std::io::{self, Read, Write};
use std::sync::mpsc;

use netcore::{Bytes, ChannelGroup, ChannelOptions, Error, GroupError};

use crate::probe::Server;
use support::{PATIENCE, eventually};

#[test]
fn members_are_found_by_id_and_leave_when_they_close() {
    let (server, group) = (Server::echo(), ChannelGroup::new("room"));
    let [(_a, a), (_b, b), (_c, c)] = [(); 3].map(|()| server.connect());
    assert_eq!([&a, &b, &c, &a].map(|channel| group.add(channel)), [true, true, true, false]);
    a.close().wait_timeout(PATIENCE).unwrap();
    assert_eq!((group.len(), group.find(a.id()), group.find(c.id())), (2, None, Some(c.clone())));
    assert!(!group.add(&a));
    assert_eq!(group.remove(b.id()), Some(b));
    assert_eq!((group.name(), group.channels()), ("room", vec![c]));
}

#[test]
fn a_broadcast_is_one_task_skips_listeners_and_obeys_its_predicate() {
    let (server, group) = (Server::echo(), ChannelGroup::new("room"));
    let members = [(); 20].map(|()| server.connect());
    group.add(&server.listener);
    members.iter().for_each(|(_, channel)| assert!(group.add(channel)));
    let tasks = || server.group.next().metrics().tasks_run;
    eventually("the loop has counted its registrations", || {
        server.group.next().metrics().channels == 21
    });
    let before = tasks();
    group.send(Bytes::from("all ")).wait_timeout(PATIENCE).unwrap();
    eventually("the broadcast is counted", || tasks() > before);
    assert!(tasks() - before <= 2);

    group.matching(|channel| *channel != members[0].1).write(Bytes::from("others"));
    let closed = group.close();
    assert_eq!(closed.futures()[0].channel(), &server.listener);
    closed.wait_timeout(PATIENCE).unwrap();
    let heard = members.map(|(client, _)| io::read_to_string(client).unwrap());
    assert!(heard[0] == "all " && heard[1..].iter().all(|text| text == "all others"));
    assert!(group.is_empty());
}

#[test]
fn a_group_future_reports_each_channels_result() {
    let (server, group) = (Server::echo(), ChannelGroup::new("room"));
    let [(_good, good), (_bad, bad)] = [(); 2].map(|()| server.connect());
    assert!(group.add(&good) && group.add(&bad));
    bad.shutdown_output();
    let sent = group.send(Bytes::from("x"));
    let (sender, outcome) = mpsc::channel();
    sent.on_complete(move |result| sender.send(result).unwrap());
    let error = outcome.recv_timeout(PATIENCE).unwrap().unwrap_err();
    assert!(matches!(error.failures(), [(channel, Error::OutputShutDown)] if *channel == bad));
    assert!(sent.wait().unwrap_err().downcast_ref::<GroupError>().is_some());
}

#[test]
fn a_group_pauses_and_resumes_its_members() {
    let (server, group) = (Server::echo(), ChannelGroup::new("room"));
    let (mut client, channel) = server.connect();
    group.add(&channel);
    group.pause_reads();
    channel.with_pipeline(|_| Ok(())).wait().unwrap();
    client.write_all(b"echo").unwrap();
    group.send(Bytes::from("first ")).wait().unwrap();
    group.resume_reads();
    let mut heard = [0; 10];
    client.read_exact(&mut heard).unwrap();
    assert_eq!(&heard, b"first echo");
    group.disconnect().wait_timeout(PATIENCE).unwrap();
    assert!(!channel.is_open());
}

#[test]
fn only_a_stay_closed_group_closes_a_channel_that_arrives_after_it_closed() {
    for (group, survives) in
        [(ChannelGroup::stay_closed("a"), false), (ChannelGroup::new("b"), true)]
    {
        let own = group.clone();
        let server = Server::start(ChannelOptions::new(), move |pipeline| {
            own.add(pipeline.channel());
        });
        group.close().wait().unwrap();
        let (_client, channel) = server.connect();
        let _ = channel.with_pipeline(|_| Ok(())).wait();
        assert_eq!((channel.is_open(), group.len()), (survives, usize::from(survives)));
    }
}
