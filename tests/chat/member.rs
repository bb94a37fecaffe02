//! A room and its plain TCP members.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};

use support::{Example, example_command};

pub struct Room {
    pub server: Example,
    pub http: SocketAddr,
}

impl Room {
    pub fn start(flags: &[&str]) -> Self {
        Self::on_ports(0, 0, flags)
    }

    pub fn on_ports(port: u16, http_port: u16, flags: &[&str]) -> Self {
        let ports =
            ["--port".into(), port.to_string(), "--http-port".into(), http_port.to_string()];
        let server = Example::from_command(
            example_command("chat_room").args(ports).args(["--workers", "2"]).args(flags),
        );
        let http =
            server.process.next_line().strip_prefix("listening on ").unwrap().parse().unwrap();
        Self { server, http }
    }

    pub fn join(&self, name: &str) -> Member {
        let mut member = Member(BufReader::new(self.server.connect()));
        member.say(name);
        member.hears_in_time(&format!("* {name} joined"));
        member
    }

    /// The body of `GET /members`.
    pub fn members(&self) -> String {
        let mut stream = support::connect(self.http);
        stream.write_all(b"GET /members HTTP/1.0\r\n\r\n").unwrap();
        std::io::read_to_string(stream).unwrap().split_once("\r\n\r\n").unwrap().1.to_owned()
    }
}

pub struct Member(pub BufReader<TcpStream>);

impl Member {
    pub fn send(&mut self, bytes: &[u8]) {
        self.0.get_mut().write_all(bytes).unwrap();
    }

    pub fn say(&mut self, line: &str) {
        self.send(format!("{line}\n").as_bytes());
    }

    #[track_caller]
    pub fn next_line(&mut self) -> String {
        (&mut self.0).lines().next().expect("the connection is open").unwrap()
    }

    #[track_caller]
    pub fn hears(&mut self, line: &str) {
        assert_eq!(self.next_line(), line);
    }

    /// Skips the room's own notices on the way.
    #[track_caller]
    pub fn hears_in_time(&mut self, line: &str) {
        loop {
            match self.next_line() {
                next if next == line => return,
                next => assert!(next.starts_with("* "), "{next:?} came before {line:?}"),
            }
        }
    }
}
