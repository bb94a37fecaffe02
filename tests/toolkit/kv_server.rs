//! The `kv_server` example, and Redis's own clients.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::path::Path;
use std::process::Command;
use std::thread;

use netcore::testing::DecoderVerifier;

use crate::resp::{self, Resp};
use support::{Example, program};

fn run(program: &Path, server: &Example, arguments: &str) -> String {
    let mut command = Command::new(program);
    command.args(["-h", "127.0.0.1", "-p", &server.address.port().to_string()]);
    let output = command.args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    String::from_utf8(output.stdout).unwrap().trim_end().into()
}

/// All that the server answers to `request`, up to its close.
fn ask(server: &Example, request: &[u8]) -> String {
    let (mut stream, mut answer) = (server.connect(), String::new());
    stream.write_all(request).unwrap();
    let _ = stream.shutdown(Shutdown::Write);
    stream.read_to_string(&mut answer).unwrap();
    answer
}

#[test]
fn the_decoder_passes_the_verifier() {
    let command = |words: &[&str]| {
        let mut command = resp::Command::default();
        words.iter().for_each(|word| command.push(word.as_bytes()));
        command
    };
    DecoderVerifier::new(Resp::default).assert_decodes(
        b"*3\r\n$3\r\nSET\r\n$0\r\n\r\n$4\r\na\r\nb\r\n*0\r\n\r\n get  k\n",
        [command(&["SET", "", "a\r\nb"]), command(&["get", "k"])],
    );
}

#[test]
fn redis_cli_runs_every_command() {
    let Some(cli) = program("redis-cli") else { return };
    let server = Example::start("kv_server", &[]);
    for (command, reply) in [
        ("PING", "PONG"),
        ("set k 41", "OK"),
        ("INCR k", "42"),
        ("GET k", "42"),
        ("DEL k other", "1"),
        ("GET k", ""),
        ("SET k 9223372036854775807", "OK"),
        ("INCR k", "ERR value is not an integer or out of range"),
        ("SET k v EX 1", "ERR SET takes no options here"),
        ("DEL a b c d k", "1"),
        ("Echo text", "text"),
        ("PING a b", "ERR wrong number of arguments for 'PING' command"),
        ("GET", "ERR wrong number of arguments for 'GET' command"),
        ("a\r\n+OK", r"ERR unknown command 'a\r\n+OK'"),
    ] {
        assert_eq!(run(&cli, &server, command), reply);
    }
}

#[test]
fn a_pipelined_redis_benchmark_loses_no_increment() {
    let Some(benchmark) = program("redis-benchmark") else { return };
    let server = Example::start("kv_server", &["--workers", "2"]);
    let report = run(&benchmark, &server, "-t ping,set,get,incr -n 3200 -c 4 -P 16 --csv");
    assert_eq!(report.lines().count(), 6, "a heading and five tests: {report}");
    assert_eq!(ask(&server, b"GET counter:__rand_int__\r\n"), "$4\r\n3200\r\n");
}

#[test]
fn a_broken_command_is_answered_once_and_nothing_after_it_runs() {
    let server = Example::start("kv_server", &[]);
    for broken in ["*x\r\n", "*1\r\n$99999999999\r\n", "*1\r\n$1\r\nab\r\n", "*1\r\n:1\r\n"] {
        let answer = ask(&server, format!("PING\r\n{broken}SET k v\r\n").as_bytes());
        assert!(answer.starts_with("+PONG\r\n-ERR Protocol error: "), "{answer}");
        assert_eq!(answer.lines().count(), 2, "{answer}");
    }
    assert_eq!(ask(&server, b"GET k\r\n"), "$-1\r\n");
}

#[test]
fn a_full_store_refuses_a_value_and_keeps_the_old_ones() {
    let server = Example::start("kv_server", &["--max-bytes", "200"]);
    let answer = ask(&server, b"SET a 1\nSET b 2\nSET a 3\nGET a\nDEL a\nSET b 2\n");
    let starts: Vec<_> = answer.lines().map(|line| line.split(' ').next().unwrap()).collect();
    assert_eq!(starts, ["+OK", "-OOM", "+OK", "$1", "3", ":1", "+OK"]);
}

#[test]
fn a_client_that_asks_for_much_at_once_gets_all_of_it_and_costs_little() {
    const REPLIES: usize = 2000;
    let (server, value) = (Example::start("kv_server", &[]), "v".repeat(50_000));
    assert_eq!(ask(&server, format!("SET k {value}\r\n").as_bytes()), "+OK\r\n");
    let mut stream = server.connect();
    let mut sender = stream.try_clone().unwrap();
    thread::spawn(move || {
        sender.write_all(&b"GET k\r\n".repeat(REPLIES)).unwrap();
        sender.shutdown(Shutdown::Write).unwrap();
    });
    let received = std::io::copy(&mut stream, &mut std::io::sink()).unwrap() as usize;
    assert_eq!(received, REPLIES * format!("$50000\r\n{value}\r\n").len());
    assert!(server.process.peak_resident_kib().is_none_or(|peak| peak < 32 << 10));
}
