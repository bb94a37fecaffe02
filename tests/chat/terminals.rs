//! Members on plain TCP.

use std::io::Write;
use std::process::{Command, Stdio};
use std::thread;

use crate::member::Room;
use support::{Process, example_command, program};

#[track_caller]
fn assert_memory_is_flat(room: &Room) {
    let peak = room.server.process.peak_resident_kib().unwrap_or(0);
    assert!(peak < 48 << 10, "the server grew to {peak} KiB");
}

#[test]
fn two_chat_clients_and_nc_talk() {
    let Some(nc) = program("nc") else { return };
    let room = Room::start(&[]);
    let port = room.server.address.port().to_string();
    let start = |command: &mut Command, typed: &str, name: &str| {
        let process = Process::spawn(command.stdin(Stdio::piped()).stderr(Stdio::null()));
        process.child.stdin.as_ref().unwrap().write_all(typed.as_bytes()).unwrap();
        assert_eq!(process.next_line(), format!("* {name} joined"));
        process
    };
    let mut ada =
        start(example_command("chat_client").args(["--port", &port, "--name", "ada"]), "", "ada");
    let bob = start(example_command("chat_client").args(["--port", &port]), "bob\n", "bob");
    let cy = start(Command::new(nc).args(["127.0.0.1", &port]), "cy\n", "cy");

    ada.child.stdin.take().unwrap().write_all("héllo 🦀".as_bytes()).unwrap();
    let heard =
        |process: &Process, count| (0..count).map(|_| process.next_line()).collect::<Vec<_>>();
    assert_eq!(heard(&ada, 3), ["* bob joined", "* cy joined", "[ada]: héllo 🦀"]);
    assert_eq!(heard(&bob, 3), ["* cy joined", "[ada]: héllo 🦀", "* ada left"]);
    assert_eq!(heard(&cy, 2), ["[ada]: héllo 🦀", "* ada left"]);
    assert!(ada.exit_status().success());
}

#[test]
fn a_name_and_a_line_read_the_same_with_a_bom_crlf_and_stray_spaces() {
    let room = Room::start(&[]);
    let mut ada = room.join("ada");
    room.server.connect().write_all("\u{feff}  bob \r\nhi\r\n".as_bytes()).unwrap();
    ada.hears("* bob joined");
    ada.hears("[bob]: hi");
}

#[test]
fn terminal_escapes_never_reach_another_member() {
    let room = Room::start(&[]);
    let mut ada = room.join("ada");
    ada.say("\x1b[2J\u{9b}x\r\u{202e}\ty");
    ada.hears("[ada]: \u{fffd}[2J\u{fffd}x\u{fffd}\u{fffd}\ty");
}

#[test]
fn invalid_utf8_and_an_endless_line_cost_only_their_sender_a_message() {
    let room = Room::start(&[]);
    let (mut bob, mut ada) = (room.join("bob"), room.join("ada"));
    ada.send(b"caf\xe9\n");
    ada.hears("* your line was not sent: the text is not valid UTF-8");
    let megabyte = vec![b'x'; 1 << 20];
    (0..256).for_each(|_| ada.send(&megabyte));
    ada.send(b"\nstill here\n");
    ada.hears("* your line was not sent: a frame is longer than the limit of 8192 bytes");
    ada.hears("[ada]: still here");
    bob.hears("* ada joined");
    bob.hears("[ada]: still here");
    assert_memory_is_flat(&room);
}

#[test]
fn a_member_who_never_reads_is_dropped_and_holds_nobody_up() {
    const LINES: usize = 8000;
    let room = Room::start(&[]);
    let (_sleeper, mut ada) = (room.join("sleeper"), room.join("ada"));
    let (text, mut keyboard) = ("x".repeat(8000), ada.0.get_ref().try_clone().unwrap());
    let line = format!("{text}\n");
    thread::spawn(move || (0..LINES).try_for_each(|_| keyboard.write_all(line.as_bytes())));
    let notices: Vec<_> =
        (0..=LINES).map(|_| ada.next_line()).filter(|line| !line.ends_with(&text)).collect();
    assert_eq!(notices, ["* sleeper left"]);
    assert_memory_is_flat(&room);
}
