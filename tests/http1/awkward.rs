//! Honest peers with the worst timing, on real sockets. The suites of HTTP/2 and WebSocket use them too.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::Duration;

use netcore::{
    Bootstrap, Channel, Context, Error, EventLoopGroup, Handler, Message, Pipeline, Result,
    ServerBootstrap,
};
use netcore_http::Part;
use netcore_http::websocket::Close;
use socket2::SockRef;
use support::PATIENCE;

/// More than the buffers of both sockets hold.
pub const LARGE: usize = 12 << 20;
/// Long enough that a loop has usually seen what was just done. No result depends on it.
pub const MOMENT: Duration = Duration::from_millis(30);

/// What a [`Witness`] does after each message.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Habit {
    ReadsOn,
    Pauses,
    /// It holds reads for a moment, and then tells `released`.
    Holds,
}

/// Tells a line for each message, error and end.
#[derive(Clone)]
pub struct Witness(Sender<String>, Habit);

pub struct Testimony(Receiver<String>);

pub fn witness(habit: Habit) -> (Witness, Testimony) {
    let (sender, lines) = mpsc::channel();
    (Witness(sender, habit), Testimony(lines))
}

impl Testimony {
    #[track_caller]
    pub fn next(&self) -> String {
        self.0.recv_timeout(PATIENCE).unwrap()
    }

    /// The lines up to the channel's end.
    #[track_caller]
    pub fn rest(&self) -> Vec<String> {
        std::iter::repeat_with(|| self.next()).take_while(|line| line != "inactive").collect()
    }

    #[track_caller]
    pub fn rest_without_releases(&self) -> Vec<String> {
        self.rest().into_iter().filter(|line| line != "released").collect()
    }
}

impl Witness {
    fn tell(&self, line: impl Into<String>) -> Result<()> {
        let _ = self.0.send(line.into());
        Ok(())
    }
}

impl Handler for Witness {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        if self.1 == Habit::Holds {
            ctx.hold_reads();
            ctx.set_timer(MOMENT);
        } else if self.1 == Habit::Pauses {
            ctx.pause_reads();
        }
        self.tell(match Part::try_from(message) {
            Ok(Part::Request(whole)) => whole.path().into(),
            Ok(Part::RequestHead(head)) => format!("{} ...", head.path()),
            Ok(Part::Response(whole)) => whole.status().as_str().into(),
            Ok(Part::ResponseHead(head)) => format!("{} ...", head.status().as_str()),
            Ok(Part::Data(data)) => data.escape_ascii().to_string(),
            Ok(_) => "end".into(),
            Err(other) => other.downcast::<String>().unwrap(),
        })
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.release_reads();
        self.tell("released")
    }

    fn user_event(&mut self, _: &mut Context<'_>, event: Message) -> Result<()> {
        if event.is::<Close>() { self.tell("close") } else { Ok(()) }
    }

    fn error(&mut self, _: &mut Context<'_>, _: Error) -> Result<()> {
        self.tell("error")
    }

    fn inactive(&mut self, _: &mut Context<'_>) -> Result<()> {
        self.tell("inactive")
    }
}

/// A channel of ours, and the bare socket at its other end.
pub struct Link {
    pub ours: Channel,
    pub theirs: TcpStream,
    pub loops: EventLoopGroup,
}

impl Link {
    pub fn accepted(build: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static) -> Self {
        let (loops, (sender, channels)) = (EventLoopGroup::new(1).unwrap(), mpsc::channel());
        let bootstrap = ServerBootstrap::new(&loops, &loops).child_handler(move |pipeline| {
            build(pipeline);
            sender.send(pipeline.channel().clone()).unwrap();
        });
        let listener = bootstrap.bind("127.0.0.1:0").unwrap();
        let theirs = support::connect(listener.local_address().unwrap().socket_addr().unwrap());
        let ours = channels.recv_timeout(PATIENCE).unwrap();
        listener.close();
        Self { ours, theirs, loops }
    }

    pub fn connected(build: impl FnOnce(&mut Pipeline<'_>) + Send + 'static) -> Self {
        let (loops, listener) =
            (EventLoopGroup::new(1).unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
        let connecting = Bootstrap::new(&loops).connect_with(listener.local_addr().unwrap(), build);
        let (theirs, _) = listener.accept().unwrap();
        theirs.set_read_timeout(Some(PATIENCE)).unwrap();
        theirs.set_nodelay(true).unwrap();
        Self { ours: connecting.wait().unwrap(), theirs, loops }
    }

    pub fn say(&mut self, bytes: impl AsRef<[u8]>) {
        self.theirs.write_all(bytes.as_ref()).unwrap();
    }

    /// Reads up to the end of an HTTP/1 head.
    pub fn hear_head(&mut self) -> String {
        let mut head = Vec::new();
        while !head.ends_with(b"\r\n\r\n") {
            let mut byte = [0];
            self.theirs.read_exact(&mut byte).unwrap();
            head.extend(byte);
        }
        String::from_utf8(head).unwrap()
    }

    /// Returns when `channel` has done all that was asked of it so far.
    pub fn settle(channel: &Channel) {
        let _ = channel.with_pipeline(|_| Ok(())).wait_timeout(PATIENCE);
    }

    /// Reads slowly up to the end, and sends `heartbeat` before each read, for as long as it can.
    pub fn read_slowly(&mut self, heartbeat: &[u8], is_whole: impl Fn(&[u8]) -> bool) -> Vec<u8> {
        let (mut all, mut piece) = (Vec::new(), vec![0; 128 << 10]);
        while !is_whole(&all) {
            let _ = self.theirs.write_all(heartbeat);
            thread::sleep(Duration::from_millis(2));
            match self.theirs.read(&mut piece) {
                Ok(length @ 1..) => all.extend(&piece[..length]),
                _ => break,
            }
        }
        all
    }

    /// Returns our channel, and what keeps its loop running.
    pub fn reset(self) -> (Channel, EventLoopGroup) {
        SockRef::from(&self.theirs).set_linger(Some(Duration::ZERO)).unwrap();
        drop(self.theirs);
        thread::sleep(MOMENT);
        (self.ours, self.loops)
    }
}

/// How many of `bytes` belong to a body that is all `~`.
pub fn body_bytes(bytes: &[u8]) -> usize {
    bytes.iter().filter(|byte| **byte == b'~').count()
}

pub fn large_body() -> Vec<u8> {
    vec![b'~'; LARGE]
}
