//! Each test runs its body in two processes of its own, one with a subscriber and one without, and
//! reads what they print. A body makes its mistake more than once.

mod codecs;
mod futures;
mod handlers;
mod http;
mod pipelines;

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr};
use std::process::Command;
use std::{env, thread};

use netcore::{EventLoopGroup, Pipeline, ServerBootstrap};
use support::PATIENCE;

const MODE: &str = "NETCORE_TEST_LOGS_TO";

/// What was said of mistakes on standard error, and all that a subscriber heard.
struct Heard {
    printed: Vec<String>,
    logged: Vec<String>,
}

/// Gives `None` in the child processes, once `body` has run.
fn overhear(body: impl FnOnce()) -> Option<Heard> {
    if let Ok(mode) = env::var(MODE) {
        if mode == "subscriber" {
            tracing_subscriber::fmt().with_ansi(false).init();
        }
        body();
        return None;
    }
    let run = |mode| {
        let mut child = Command::new(env::current_exe().unwrap());
        child.args([thread::current().name().unwrap(), "--exact", "--nocapture"]).env(MODE, mode);
        let output = child.output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|o| String::from_utf8(o).unwrap());
        assert!(output.status.success() && out.contains(" 1 passed"), "{out}{err}");
        let lines = |text: &str, wanted: fn(&str) -> bool| {
            text.lines().filter(|line| wanted(line)).map(String::from).collect::<Vec<_>>()
        };
        let is_logged = |line: &str| line.contains(" WARN ") || line.contains(" ERROR ");
        (lines(&err, |line| line.contains("netcore: ")), lines(&out, is_logged))
    };
    let ((printed, _), (printed_too, logged)) = (run("nothing"), run("subscriber"));
    assert_eq!(printed_too, [""; 0], "a subscriber takes the place of standard error");
    Some(Heard { printed, logged })
}

/// Both ways, exactly one line is said for each of `mistakes`, and has all of its words.
#[track_caller]
fn names(mistakes: &[&[&str]], body: impl FnOnce()) {
    let Some(heard) = overhear(body) else { return };
    assert_has_each(&heard.printed, mistakes);
    assert_has_each(&heard.logged, mistakes);
}

/// Like [`names`], for what may as well be a peer's doing: only a subscriber hears of it.
#[track_caller]
fn suspects(mistakes: &[&[&str]], body: impl FnOnce()) {
    let Some(heard) = overhear(body) else { return };
    assert_eq!(heard.printed, [""; 0]);
    assert_has_each(&heard.logged, mistakes);
}

#[track_caller]
fn assert_has_each(lines: &[String], mistakes: &[&[&str]]) {
    assert_eq!(lines.len(), mistakes.len(), "{lines:#?}");
    for words in mistakes {
        let has_all = |line: &String| words.iter().all(|word| line.contains(word));
        assert!(lines.iter().any(has_all), "{words:?} are not in {lines:#?}");
    }
}

/// Runs `clients` against a server, and then stops it.
fn serving(
    initializer: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static,
    clients: impl FnOnce(SocketAddr),
) {
    with_loops(|loops| {
        let server = ServerBootstrap::new(loops, loops).child_handler(initializer);
        let listener = server.bind("127.0.0.1:0").unwrap();
        clients(listener.local_address().unwrap().socket_addr().unwrap());
    });
}

fn with_loops(body: impl FnOnce(&EventLoopGroup)) {
    let loops = EventLoopGroup::new(1).unwrap();
    body(&loops);
    loops.shutdown_gracefully(PATIENCE).wait().unwrap();
}

/// Three clients each send `input`, and read until the server closes or resets.
fn visited(input: &[u8], initializer: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static) {
    serving(initializer, |address| {
        for _ in 0..3 {
            let Ok(mut client) = std::net::TcpStream::connect(address) else { continue };
            client.set_read_timeout(Some(PATIENCE)).unwrap();
            _ = client.write_all(input);
            _ = client.shutdown(Shutdown::Write);
            _ = client.read_to_end(&mut Vec::new());
        }
    });
}
