//! The example `mail_sink`, with Python's client and with clients that misbehave.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use serde_json::{Value, json};
use support::authority::Authority;
use support::{Example, eventually, program};

const ENVELOPE: &str = "HELO me\r\nMAIL FROM:<a@x>\r\nRCPT TO:<b@x>\r\nDATA\r\n";

struct Client(BufReader<TcpStream>);

impl Client {
    fn of(sink: &Example) -> Self {
        let mut client = Self(BufReader::new(sink.connect()));
        client.expect("", "220");
        client
    }

    fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
    }

    /// `codes` are those of the replies that `commands` get, with a space between them.
    #[track_caller]
    fn expect(&mut self, commands: &str, codes: &str) {
        self.send(commands);
        let lines = (&mut self.0).lines().map(Result::unwrap);
        let last_lines = lines.filter(|line| &line[3..4] == " ").take(codes.split(' ').count());
        let got: Vec<_> = last_lines.map(|line| line[..3].to_owned()).collect();
        assert_eq!(got.join(" "), codes);
    }

    #[track_caller]
    fn expect_end(mut self) {
        assert_eq!(self.0.read(&mut [0]).unwrap(), 0);
    }
}

fn next_mail(sink: &Example) -> Value {
    serde_json::from_str(&sink.process.next_line()).unwrap()
}

fn start_with_tls(authority: &Authority) -> Example {
    let issued = authority.issue("localhost");
    let (chain, key) = (issued.chain.to_str().unwrap(), issued.key.to_str().unwrap());
    Example::start("mail_sink", &["--tls-cert", chain, "--tls-key", key])
}

#[test]
fn smtplib_sends_mail_in_the_clear_and_after_starttls() {
    const SCRIPT: &str = r#"
import smtplib, ssl, sys
with smtplib.SMTP("localhost", int(sys.argv[1]), "me", timeout=60) as smtp:
    smtp.sendmail("a@x", ["b@x", "c@x"], "Subject: one\n\n.\n..dots\n")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(sys.argv[2])
    smtp.starttls(context=context)
    assert smtp.docmd("MAIL FROM:<a@x>")[0] == 503
    smtp.ehlo()
    assert not smtp.has_extn("starttls")
    smtp.sendmail("", "d@x", ("é" * 40 + "\r\n").encode() * 100000)
"#;
    let Some(python) = program("python3") else { return };
    let authority = Authority::new();
    let sink = start_with_tls(&authority);
    let mut python = Command::new(python);
    python.args(["-c", SCRIPT, &sink.address.port().to_string()]).arg(&authority.file);
    let output = python.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let data = "Subject: one\r\n\r\n.\r\n..dots\r\n";
    assert_eq!(next_mail(&sink), json!({"from": "a@x", "to": ["b@x", "c@x"], "data": data}));
    let data = ("é".repeat(40) + "\r\n").repeat(100_000);
    assert!(next_mail(&sink) == json!({"from": "", "to": ["d@x"], "data": data}));
}

#[test]
fn a_command_that_is_slipped_in_behind_starttls_is_never_answered() {
    let sink = start_with_tls(&Authority::new());
    let mut client = Client::of(&sink);
    client.expect("STARTTLS\r\nNOOP\r\n", "220");
    let mut rest = Vec::new();
    client.0.read_to_end(&mut rest).unwrap();
    const TLS_ALERT: u8 = 21;
    assert!(rest.first().is_none_or(|kind| *kind == TLS_ALERT), "{rest:?}");
}

#[test]
fn commands_out_of_order_or_malformed_are_refused_and_the_session_goes_on() {
    let sink = Example::start("mail_sink", &[]);
    let mut client = Client::of(&sink);
    client.expect(
        "MAIL FROM:<a>\r\nEHLO\r\nehlo me\r\nRCPT TO:<b>\r\nDATA\r\n",
        "503 501 250 503 503",
    );
    client.expect("MAIL a\r\nMAIL FROM:<a> SIZE=99999999\r\nmail from: a@x\r\n", "501 552 250");
    client
        .expect("MAIL FROM:<a>\r\nDATA\r\nRCPT TO:<>\r\nSTARTTLS\r\né\r\n", "503 503 501 502 500");
    client.expect(&"RCPT TO:<b>\r\n".repeat(1001), &("250 ".repeat(1000) + "452"));
    client.expect("RSET\r\nDATA\r\nNOOP\r\nHELP\r\nQUIT\r\n", "250 503 250 502 221");
    client.expect_end();
}

#[test]
fn a_mail_ends_only_at_a_dot_between_the_clients_own_line_endings() {
    let sink = Example::start("mail_sink", &[]);
    let mut client = Client::of(&sink);
    let data = "a\n.\r\nb\r\n.\nQUIT\r\n";
    client.expect(&format!("{ENVELOPE}{data}.\r\n"), "250 250 250 354 250");
    assert_eq!(next_mail(&sink)["data"], data);
    client.expect(&(ENVELOPE.replace('\r', "") + "typed\n.\n"), "250 250 250 354 250");
    assert_eq!(next_mail(&sink)["data"], "typed\n");
}

#[test]
fn an_address_ends_at_its_own_bracket_and_loses_its_route() {
    let sink = Example::start("mail_sink", &[]);
    let mut client = Client::of(&sink);
    client.expect(&format!("HELO me\r\nMAIL FROM:<a@x> SIZE={}\r\n", "9".repeat(50)), "250 552");
    client.expect("MAIL FROM:<a@x\r\nMAIL FROM:<a@x> AUTH=<>\r\n", "501 250");
    for to in ["<b@x> ORCPT=rfc822;<b@x>", r#"<"c> \" d"@x>"#, "<@one,@two:e@[IPv6:::1]>"] {
        client.expect(&format!("RCPT TO:{to}\r\n"), "250");
    }
    client.expect("DATA\r\n.\r\n", "354 250");
    let to = ["b@x", r#""c> \" d"@x"#, "e@[IPv6:::1]"];
    assert_eq!(next_mail(&sink), json!({"from": "a@x", "to": to, "data": ""}));
}

#[test]
fn a_mail_that_is_not_utf8_keeps_its_bytes() {
    let sink = Example::start("mail_sink", &[]);
    let mut client = Client::of(&sink);
    client.send([ENVELOPE.as_bytes(), b"caf\xe9\r\n.\r\n"].concat());
    client.expect("", "250 250 250 354 250");
    let mail = next_mail(&sink);
    assert_eq!([&mail["data"], &mail["data_base64"]], ["caf\u{fffd}\r\n", "Y2Fm6Q0K"]);
}

#[test]
fn floods_cost_bounded_memory() {
    let sink = Example::start("mail_sink", &[]);
    let before = sink.process.peak_resident_kib();
    let (mut client, endless) = (Client::of(&sink), vec![b'x'; 1 << 20]);
    (0..64).for_each(|_| client.send(&endless));
    client.expect("\r\nNOOP\r\n", "500 250");
    for piece in [endless, ("y".repeat(1022) + "\r\n").repeat(1024).into_bytes()] {
        client.expect(ENVELOPE, "250 250 250 354");
        (0..64).for_each(|_| client.send(&piece));
        client.expect("\r\n.\r\n", "552");
    }

    // This one never reads, so the server must stop reading too.
    let (mut deaf, commands) = (sink.connect(), "EHLO me\r\n".repeat(100_000));
    deaf.set_write_timeout(Some(Duration::from_millis(500))).unwrap();
    assert!((0..64).any(|_| deaf.write_all(commands.as_bytes()).is_err()));
    client.expect(&format!("{ENVELOPE}.\r\n"), "250 250 250 354 250");
    assert_eq!(next_mail(&sink)["data"], "");
    if let Some((before, after)) = before.zip(sink.process.peak_resident_kib()) {
        assert!(after - before < 48 << 10, "it grew by {} KiB", after - before);
    }
}

#[test]
fn a_client_that_stalls_is_dropped_wherever_it_stops() {
    let sink = Example::start("mail_sink", &["--timeout", "1"]);
    let [mut silent, mut halfway] = [(); 2].map(|()| Client::of(&sink));
    halfway.send(format!("{ENVELOPE}unfinished"));
    silent.expect("", "421");
    silent.expect_end();
    halfway.expect("", "250 250 250 354 421");
    halfway.expect_end();
}

#[test]
fn clients_that_vanish_leave_no_connection_and_no_mail() {
    let sink = start_with_tls(&Authority::new());
    let descriptors =
        || fs::read_dir(format!("/proc/{}/fd", sink.process.child.id())).map(Iterator::count);
    let Ok(before) = descriptors() else { return support::skip("there is no /proc") };
    let dialogue = format!("{ENVELOPE}text\r\n");
    for sent in (0..=dialogue.len()).map(|end| &dialogue[..end]).chain(["STARTTLS\r\n"]) {
        // A socket that is closed with the greeting unread is reset.
        let (mut polite, mut abrupt) = (Client::of(&sink), sink.connect());
        abrupt.peek(&mut [0]).unwrap();
        polite.send(sent);
        abrupt.write_all(sent.as_bytes()).unwrap();
    }
    eventually("every connection is gone", || descriptors().unwrap() == before);
    Client::of(&sink).expect(&format!("{ENVELOPE}whole\r\n.\r\n"), "250 250 250 354 250");
    assert_eq!(next_mail(&sink)["data"], "whole\r\n");
}

#[test]
fn a_shutdown_dismisses_idle_clients_and_takes_the_mail_that_is_under_way() {
    let mut sink = Example::start("mail_sink", &["--workers", "1"]);
    let [mut idle, mut sending] = [(); 2].map(|()| Client::of(&sink));
    sending.expect(ENVELOPE, "250 250 250 354");
    sink.process.signal("TERM");
    idle.expect("", "421");
    idle.expect_end();
    sending.expect("late\r\n.\r\n", "250 421");
    sending.expect_end();
    assert_eq!(next_mail(&sink)["data"], "late\r\n");
    assert!(sink.process.exit_status().success());
}
