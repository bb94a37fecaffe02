//! Handlers and servers that tell a test what happened to them.

use std::cell::RefCell;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Once};

use netcore::{
    Bytes, Channel, ChannelOptions, Context, Error, EventLoopGroup, Handler, InboundHandler,
    Message, Pipeline, Promise, Result, ServerBootstrap,
};
use parking_lot::Mutex;

use support::PATIENCE;

/// What happened, in order.
#[derive(Clone, Default)]
pub struct Journal(Rc<RefCell<Vec<String>>>);

impl Journal {
    pub fn note(&self, entry: impl Into<String>) {
        self.0.borrow_mut().push(entry.into());
    }

    pub fn take(&self) -> Vec<String> {
        self.0.take()
    }

    pub fn spy(&self) -> Spy {
        Spy(self.clone())
    }
}

pub fn text(message: &Message) -> String {
    match (message.downcast_ref::<Bytes>(), message.downcast_ref::<String>()) {
        (Some(bytes), _) => String::from_utf8_lossy(bytes).into_owned(),
        (_, Some(text)) => text.clone(),
        _ => message.type_name().to_owned(),
    }
}

/// Notes its life, reads, writes and errors under its name, and passes everything on.
pub struct Spy(Journal);

macro_rules! noted {
    ($($callback:ident $(=> $pass:ident)?),*) => {$(
        fn $callback(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            self.0.note(format!("{} {}", ctx.name(), stringify!($callback)));
            $(ctx.$pass();)?
            Ok(())
        }
    )*};
}

impl Handler for Spy {
    noted!(added, registered => fire_registered, active => fire_active, inactive => fire_inactive, unregistered => fire_unregistered, removed);

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        self.0.note(format!("{} read {}", ctx.name(), text(&message)));
        ctx.fire_read(message);
        Ok(())
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        self.0.note(format!("{} write {}", ctx.name(), text(&message)));
        ctx.write_with(message, promise);
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        self.0.note(format!("{} error {error}", ctx.name()));
        Err(error)
    }
}

/// Sends every byte back, no faster than the peer reads.
pub struct Echo;

impl InboundHandler for Echo {
    type Message = Bytes;

    fn read(&mut self, ctx: &mut Context<'_>, bytes: Bytes) -> Result<()> {
        ctx.write_and_flush(bytes);
        Ok(())
    }

    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if ctx.is_writable() {
            ctx.release_reads()
        } else {
            ctx.hold_reads()
        }
        Ok(())
    }
}

#[derive(Debug)]
pub enum Seen {
    Bytes(Bytes),
    InputClosed,
    Error(#[allow(dead_code, reason = "it shows in a failed assertion")] Error),
    Inactive,
}

/// Reports to the test's thread what reaches it.
pub struct Reporter(Sender<Seen>);

pub struct Reports(Receiver<Seen>);

pub fn reporter() -> (impl Fn() -> Reporter + Clone + Send + Sync + 'static, Reports) {
    let (sender, reports) = mpsc::channel();
    (move || Reporter(sender.clone()), Reports(reports))
}

impl InboundHandler for Reporter {
    type Message = Bytes;

    fn read(&mut self, _: &mut Context<'_>, bytes: Bytes) -> Result<()> {
        let _ = self.0.send(Seen::Bytes(bytes));
        Ok(())
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let _ = self.0.send(Seen::InputClosed);
        ctx.fire_input_closed();
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        let _ = self.0.send(Seen::Error(error));
        ctx.close();
        Ok(())
    }

    fn inactive(&mut self, _: &mut Context<'_>) -> Result<()> {
        let _ = self.0.send(Seen::Inactive);
        Ok(())
    }
}

impl Reports {
    #[track_caller]
    pub fn next(&self) -> Seen {
        self.0.recv_timeout(PATIENCE).expect("something more happens")
    }

    pub fn is_quiet(&self) -> bool {
        self.0.try_recv().is_err()
    }

    /// The bytes up to the first event of another kind, and that event.
    #[track_caller]
    pub fn bytes_until_event(&self) -> (Vec<u8>, Seen) {
        let mut all = Vec::new();
        loop {
            match self.next() {
                Seen::Bytes(bytes) => all.extend_from_slice(&bytes),
                event => return (all, event),
            }
        }
    }

    #[track_caller]
    pub fn bytes(&self, count: usize) -> Vec<u8> {
        let mut all = Vec::new();
        while all.len() < count {
            match self.next() {
                Seen::Bytes(bytes) => all.extend_from_slice(&bytes),
                event => panic!("{event:?} came after {} of {count} bytes", all.len()),
            }
        }
        all
    }
}

/// A TCP server on one loop, which hands each accepted channel to the test.
pub struct Server {
    pub group: EventLoopGroup,
    pub listener: Channel,
    pub address: SocketAddr,
    accepted: Receiver<Channel>,
}

impl Server {
    pub fn start(
        options: ChannelOptions,
        build: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static,
    ) -> Self {
        let group = EventLoopGroup::new(1).unwrap();
        let (sender, accepted) = mpsc::channel();
        let listener = ServerBootstrap::new(&group, &group)
            .child_options(options)
            .child_handler(move |pipeline| {
                build(pipeline);
                let _ = sender.send(pipeline.channel().clone());
            })
            .bind("127.0.0.1:0")
            .unwrap();
        let address = listener.local_address().unwrap().socket_addr().unwrap();
        Self { group, listener, address, accepted }
    }

    pub fn echo() -> Self {
        Self::start(ChannelOptions::new(), |pipeline| {
            pipeline.add_last("echo", Echo);
        })
    }

    /// A plain client, and the server's channel for it.
    pub fn connect(&self) -> (std::net::TcpStream, Channel) {
        let client = support::connect(self.address);
        (client, self.accepted.recv_timeout(PATIENCE).unwrap())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.group.shutdown_gracefully(std::time::Duration::ZERO);
    }
}

/// Bytes in which any loss, repetition or reordering shows.
pub fn pattern(length: usize) -> Vec<u8> {
    let block: Vec<u8> =
        (0..65_521u32).map(|n| (n.wrapping_mul(2_654_435_761) >> 24) as u8).collect();
    let mut bytes = block.repeat(length / block.len() + 1);
    bytes.truncate(length);
    bytes
}

/// The log of one thread.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<u8>>>);

thread_local!(static CAPTURED: RefCell<Log> = RefCell::default());

impl Log {
    /// Captures this thread's log from now until the thread ends.
    pub fn capture(&self) {
        // One subscriber serves all threads: whether an event is wanted is decided once for the
        // process, by whichever thread meets it first.
        static SUBSCRIBER: Once = Once::new();
        SUBSCRIBER.call_once(|| {
            let own_log = || CAPTURED.try_with(|log| log.borrow().clone()).unwrap_or_default();
            tracing_subscriber::fmt().with_ansi(false).with_writer(own_log).init();
        });
        CAPTURED.set(self.clone());
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.0.lock()).into_owned()
    }
}

impl io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
