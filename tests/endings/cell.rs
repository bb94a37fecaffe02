//! One cell of the table: a connection that is ended one way, against a peer of one manner.

use std::sync::{Arc, LazyLock, OnceLock, mpsc};
use std::thread;
use std::time::Duration;

use netcore::testing::Simulation;
use netcore::tls::{TlsServer, TlsSession};
use netcore::{
    Address, Bytes, Channel, ChannelFuture, ChannelOptions, Context, Error, EventLoopGroup,
    InboundHandler, ServerBootstrap, task,
};
use parking_lot::Mutex;
use support::authority::Authority;

use crate::peer::{self, Peer};

pub const PATIENCE: Duration = support::PATIENCE;
/// How long we wait for a peer that stalls.
const LIMIT: Duration = Duration::from_millis(150);
/// Far less than a large output, and more than a small one.
pub const SOCKET_BUFFER: usize = 32 << 10;
const WORDS: &[u8] = b"the peer's first words";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Transport {
    Tcp,
    Unix,
    Local,
    Tls12,
    Tls13,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Close,
    HalfClose,
    Drain,
    Abort,
    Shutdown,
}

/// What the peer does. Unless it has gone or stalls, it also reads, slowly.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Manner {
    Silent,
    KeepsSending,
    HalfCloses,
    Closes,
    Resets,
    Stalls,
}

impl Transport {
    pub const ALL: [Self; 5] = [Self::Tcp, Self::Unix, Self::Local, Self::Tls12, Self::Tls13];
}

impl Ending {
    pub const ALL: [Self; 5] =
        [Self::Close, Self::HalfClose, Self::Drain, Self::Abort, Self::Shutdown];
}

impl Manner {
    pub const ALL: [Self; 6] = [
        Self::Silent,
        Self::KeepsSending,
        Self::HalfCloses,
        Self::Closes,
        Self::Resets,
        Self::Stalls,
    ];
}

#[derive(Clone, Copy, Debug)]
pub struct Cell {
    pub transport: Transport,
    pub ending: Ending,
    pub manner: Manner,
    pub paused: bool,
    pub large: bool,
}

/// Keeps what arrives, and leaves the ending to the cell.
struct Keeper(Arc<Mutex<Vec<u8>>>);

impl InboundHandler for Keeper {
    type Message = Bytes;

    fn read(&mut self, _: &mut Context<'_>, bytes: Bytes) -> netcore::Result<()> {
        self.0.lock().extend_from_slice(&bytes);
        Ok(())
    }

    fn error(&mut self, _: &mut Context<'_>, _: Error) -> netcore::Result<()> {
        Ok(())
    }
}

/// Where a cell runs: on real sockets and in real time, or in a simulation.
#[derive(Clone, Copy)]
pub struct Stage<'a>(pub Option<&'a Simulation>);

impl Stage<'_> {
    fn sleep(self, millis: u64) {
        let time = Duration::from_millis(millis);
        self.0.map_or_else(|| thread::sleep(time), |sim| sim.sleep(time));
    }

    /// On the loopback interface a packet has arrived when the call that sent it returns.
    pub fn let_packets_arrive(self) {
        self.0.inspect(|sim| sim.sleep(Duration::from_millis(1)));
    }

    pub fn until(self, what: &str, mut done: impl FnMut() -> bool) -> Result<(), String> {
        let start = task::now();
        while !done() {
            if task::now() - start > PATIENCE {
                return Err(format!("gave up waiting until {what}"));
            }
            self.sleep(2);
        }
        Ok(())
    }
}

/// How a cell has come out, when it has kept the rules.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Outcome {
    peer_has_everything: bool,
    a_future_failed: bool,
}

/// Returns when the loop has applied all that this thread has asked of `channel`.
fn settle(channel: &Channel) {
    let _ = channel.with_pipeline(|_| Ok(())).wait();
}

impl Cell {
    /// Also returns the cell's loop, which keeps whatever the cell has failed to close.
    pub fn run(
        self,
        stage: Stage<'_>,
        authority: &Authority,
    ) -> (Result<Outcome, String>, EventLoopGroup) {
        let group = EventLoopGroup::new(1).unwrap();
        let ours = Arc::default();
        let (channel, peer) = self.connect(stage, &group, authority, &ours);
        (self.play(stage, &group, &channel, peer, &ours), group)
    }

    fn limit(self) -> Duration {
        if self.manner == Manner::Stalls { LIMIT } else { 2 * PATIENCE }
    }

    fn connect(
        self,
        stage: Stage<'_>,
        group: &EventLoopGroup,
        authority: &Authority,
        ours: &Arc<Mutex<Vec<u8>>>,
    ) -> (Channel, Peer) {
        let folder = tempfile::tempdir().unwrap();
        let address = match self.transport {
            Transport::Unix => Address::unix(folder.path().join("socket")),
            Transport::Local => Address::local(&folder.path().to_string_lossy()),
            _ => "127.0.0.1:0".parse().unwrap(),
        };
        let is_tls = matches!(self.transport, Transport::Tls12 | Transport::Tls13);
        static SERVER: OnceLock<TlsServer> = OnceLock::new();
        let (tls, ours) = (is_tls.then(|| SERVER.get_or_init(|| authority.server())), ours.clone());
        let options = ChannelOptions::new().half_closure(true).send_buffer_size(SOCKET_BUFFER);
        // A shutdown has its own limit, which is the one to try.
        let limit = if self.ending == Ending::Shutdown { 2 * PATIENCE } else { self.limit() };
        let (sender, accepted) = mpsc::channel();
        let listener = ServerBootstrap::new(group, group)
            .child_options(options.close_timeout(limit))
            .child_handler(move |pipeline| {
                if let Some(tls) = &tls {
                    pipeline.add_last("tls", tls.handler());
                }
                pipeline.add_last("keep", Keeper(ours.clone()));
                sender.send(pipeline.channel().clone()).unwrap();
            })
            .bind(address)
            .unwrap();
        let peer =
            peer::connect(stage, self.transport, &listener.local_address().unwrap(), authority);
        stage.let_packets_arrive();
        let channel = accepted.recv_timeout(PATIENCE).unwrap();
        stage
            .until("the handshake is done", || {
                !is_tls || channel.attribute::<TlsSession>().is_some()
            })
            .unwrap();
        listener.close().wait().unwrap();
        (channel, peer)
    }

    fn end(self, group: &EventLoopGroup, channel: &Channel) -> ChannelFuture {
        match self.ending {
            Ending::Close => channel.close(),
            Ending::HalfClose => channel.shutdown_output(),
            Ending::Drain => channel.drain(),
            Ending::Abort => channel.abort(),
            Ending::Shutdown => {
                group.shutdown_gracefully(self.limit());
                channel.close_future()
            }
        }
    }

    fn play(
        self,
        stage: Stage<'_>,
        group: &EventLoopGroup,
        channel: &Channel,
        mut peer: Peer,
        ours: &Mutex<Vec<u8>>,
    ) -> Result<Outcome, String> {
        static OUTPUT: LazyLock<Bytes> =
            LazyLock::new(|| (0..600_000).map(|at| (at % 251) as u8).collect());
        let output = OUTPUT.slice(..if self.large { OUTPUT.len() } else { 2_000 });
        if self.paused {
            channel.pause_reads();
            settle(channel);
        }
        assert!(peer.send(WORDS));
        stage.let_packets_arrive();
        let mut arrived = WORDS.to_vec();
        stage.until("the first words are delivered", || self.paused || *ours.lock() == arrived)?;

        // A peer that goes does so before a small output, and in the middle of a large one.
        let leaves = matches!(self.manner, Manner::Closes | Manner::Resets);
        let mut sent = self.large.then(|| channel.send(output.clone()));
        settle(channel);
        stage.let_packets_arrive();
        match self.manner {
            Manner::HalfCloses => peer.half_close(),
            Manner::Closes => peer.close(),
            Manner::Resets => peer.reset(),
            _ => {}
        }
        stage.let_packets_arrive();
        let mut futures = vec![sent.take().unwrap_or_else(|| channel.send(output.clone()))];
        futures.push(self.end(group, channel));
        settle(channel);
        // Long enough for a channel that would close too early to have done so.
        stage.sleep(20);
        channel.resume_reads();

        let keeps_reading = self.ending == Ending::HalfClose;
        if self.manner == Manner::Stalls {
            if keeps_reading {
                stage.until("our side has the words", || *ours.lock() == arrived)?;
                futures.push(channel.close());
            }
            stage.until("the close has given up", || channel.close_future().is_done())?;
        }
        let mut theirs = Vec::new();
        if !leaves {
            stage.until("the peer has read to the end", || {
                if self.manner == Manner::KeepsSending && peer.send(b".") {
                    arrived.push(b'.');
                }
                !peer.read_some(&mut theirs)
            })?;
            peer.close();
            stage.let_packets_arrive();
        }
        if keeps_reading {
            let is_done = || ours.lock().len() >= arrived.len() || !channel.is_open();
            stage.until("our side has what has arrived", is_done)?;
        }
        futures.push(channel.close());
        stage.until("every future is done", || futures.iter().all(ChannelFuture::is_done))?;

        let failure = futures.iter().find_map(|future| future.result()?.err());
        let is_willing = !leaves && self.manner != Manner::Stalls && self.ending != Ending::Abort;
        let (has, of) = (theirs.len(), output.len());
        match failure {
            _ if !output.starts_with(&theirs) => Err("the peer has wrong bytes".into()),
            None if has < of => {
                Err(format!("the peer has {has} of {of} bytes, and no future failed"))
            }
            Some(error) if is_willing => {
                Err(format!("a willing peer has {has} of {of} bytes: {error}"))
            }
            _ if keeps_reading && *ours.lock() != arrived => Err(format!(
                "we have {} of the {} bytes that arrived",
                ours.lock().len(),
                arrived.len()
            )),
            _ => Ok(Outcome { peer_has_everything: has == of, a_future_failed: failure.is_some() }),
        }
    }
}
