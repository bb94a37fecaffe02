//! Several servers as one room, on a real Redis.

use std::path::Path;
use std::process::Command;

use crate::member::Room;
use support::{Process, eventually, example_command, program};

const DOWN: &str = "* the link to the other servers is down; only members here can hear you";
const UP: &str = "* the link to the other servers is up";

/// On a Unix socket, so that no other test can take its address while it is stopped.
fn start_redis(program: &Path, folder: &Path) -> Process {
    let flags = ["--port", "0", "--unixsocket", "redis.sock", "--save", ""];
    Process::spawn(Command::new(program).args(flags).current_dir(folder))
}

#[test]
fn two_servers_form_one_room_and_ride_out_a_restart_of_redis() {
    let Some(program) = program("redis-server") else { return };
    let folder = tempfile::tempdir().unwrap();
    let url = format!("redis+unix://{}/redis.sock", folder.path().display());
    let rooms = [(); 2].map(|()| Room::start(&["--redis", &url]));
    let (mut ada, mut bob) = (rooms[0].join("ada"), rooms[1].join("bob"));

    for round in ["first", "second"] {
        ada.hears_in_time(DOWN);
        bob.hears_in_time(DOWN);
        bob.say("alone");
        bob.hears("[bob]: alone");
        assert_eq!(rooms[1].members(), r#"["bob"]"#);

        let _redis = start_redis(&program, folder.path());
        while ada.next_line() != UP {}
        bob.hears_in_time(UP);
        ada.say(round);
        bob.hears_in_time(&format!("[ada]: {round}"));
        bob.say("🦀");
        while ada.next_line() != "[bob]: 🦀" {}
        bob.hears("[bob]: 🦀");
        eventually("each lists both members", || {
            rooms.iter().all(|room| room.members() == r#"["ada","bob"]"#)
        });
    }
}

#[test]
fn a_redis_url_that_is_none_is_refused_in_one_line() {
    let output = example_command("chat_room").args(["--redis", "localhost"]).output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(
        !output.status.success() && message.lines().count() == 1 && message.contains("--redis"),
        "{message}"
    );
}
