//! One end of a simulated TCP connection: its buffers, and what it does with each packet.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice};
use std::net::SocketAddr;
use std::time::Duration;

use bytes::{Buf, Bytes, BytesMut};

use crate::options::ChannelOptions;
use crate::reactor::{Notifier, Readiness};
use crate::transport::simulated::{Fabric, HostId};

const BUFFER: usize = 128 << 10;
const SEGMENT: usize = 16 << 10;
/// Linux's own limits: for data that is not acknowledged, and of keep-alive.
const GIVE_UP: Duration = Duration::from_secs(924);
const PROBES: (Duration, u32) = (Duration::from_secs(75), 9);

pub(super) enum Packet {
    /// Each with its sender's window.
    Syn(usize),
    SynAck(usize),
    Data(Bytes),
    Fin,
    Ack(usize),
    AckOfFin,
    Window(usize),
    Probe,
    Reset,
}

/// What the options of a channel mean to its socket.
#[derive(Clone, Copy)]
pub(crate) struct Tuning {
    send_buffer: usize,
    receive_buffer: usize,
    resets_on_close: bool,
    pub(super) user_timeout: Option<Duration>,
    /// The idle time, the interval and the count.
    pub(super) keep_alive: Option<(Duration, Duration, u32)>,
}

impl Tuning {
    pub(crate) fn of(options: &ChannelOptions) -> Self {
        let (interval, count) = (options.keep_alive_interval, options.keep_alive_count);
        Self {
            send_buffer: options.send_buffer_size.unwrap_or(BUFFER).max(1),
            receive_buffer: options.receive_buffer_size.unwrap_or(BUFFER).max(1),
            resets_on_close: options.linger == Some(Duration::ZERO),
            user_timeout: options.user_timeout,
            keep_alive: options
                .keep_alive
                .map(|idle| (idle, interval.unwrap_or(PROBES.0), count.unwrap_or(PROBES.1))),
        }
    }

    /// How long the peer may stay silent while it owes an answer.
    pub(super) fn give_up(&self) -> Duration {
        self.user_timeout.unwrap_or(GIVE_UP)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Connecting,
    Open,
    /// It was reset, timed out or forgotten, and answers any packet with a reset.
    Dead,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fin {
    No,
    Queued,
    Sent,
    Acknowledged,
}

pub(crate) struct End {
    pub(super) host: HostId,
    pub(super) address: SocketAddr,
    pub(super) tuning: Tuning,
    pub(super) phase: Phase,
    /// A program has it, or will when it accepts.
    pub(super) is_held: bool,
    /// What it has decided to send.
    pub(super) outgoing: Vec<Packet>,
    unsent: BytesMut,
    in_flight: usize,
    /// How much more the peer has room for.
    window: usize,
    fin: Fin,
    /// A write has found the buffer full.
    awaits_room: bool,
    input: VecDeque<Bytes>,
    /// Room that the peer has yet to hear of.
    freed: usize,
    input_ended: bool,
    error: Option<ErrorKind>,
    notifier: Option<Notifier>,
}

impl End {
    pub(super) fn new(host: HostId, address: SocketAddr, tuning: Tuning) -> Self {
        Self {
            host,
            address,
            tuning,
            phase: Phase::Connecting,
            is_held: false,
            outgoing: Vec::new(),
            unsent: BytesMut::new(),
            in_flight: 0,
            window: 0,
            fin: Fin::No,
            awaits_room: false,
            input: VecDeque::new(),
            freed: 0,
            input_ended: false,
            error: None,
            notifier: None,
        }
    }

    pub(super) fn connect(&mut self) {
        self.is_held = true;
        self.outgoing.push(Packet::Syn(self.tuning.receive_buffer));
    }

    pub(super) fn accept(&mut self, tuning: Tuning, window: usize) {
        (self.tuning, self.window, self.phase, self.is_held) = (tuning, window, Phase::Open, true);
        self.outgoing.push(Packet::SynAck(tuning.receive_buffer));
    }

    fn notify(&self, readiness: Readiness) {
        self.notifier.iter().for_each(|notifier| notifier.notify(readiness));
    }

    /// Whether it has nothing more to say or to hear.
    pub(super) fn is_finished(&self) -> bool {
        !self.is_held && (self.phase != Phase::Open || self.fin == Fin::Acknowledged)
    }

    pub(super) fn awaits_acknowledgement(&self) -> bool {
        self.phase == Phase::Open && (self.in_flight > 0 || self.fin == Fin::Sent)
    }

    /// Whether it has data for which the peer has no room.
    pub(super) fn is_shut_out(&self) -> bool {
        self.phase == Phase::Open && self.window == 0 && !self.unsent.is_empty()
    }

    /// What was sent but not acknowledged stays counted, and what has arrived stays readable.
    pub(super) fn fail(&mut self, error: ErrorKind) {
        if self.phase != Phase::Dead && !(self.input_ended && self.fin == Fin::Acknowledged) {
            self.error = Some(match error {
                ErrorKind::ConnectionReset if self.phase == Phase::Connecting => {
                    ErrorKind::ConnectionRefused
                }
                ErrorKind::ConnectionReset if self.input_ended => ErrorKind::BrokenPipe,
                other => other,
            });
            self.notify(Readiness::FAILED);
        }
        self.phase = Phase::Dead;
    }

    pub(super) fn reset(&mut self) {
        if self.phase != Phase::Dead {
            self.phase = Phase::Dead;
            self.outgoing.push(Packet::Reset);
        }
    }

    pub(super) fn receive(&mut self, packet: Packet) {
        match (self.phase, packet) {
            (_, Packet::Reset) => self.fail(ErrorKind::ConnectionReset),
            (Phase::Dead, Packet::Ack(_) | Packet::AckOfFin) => {}
            (Phase::Dead, _) => self.outgoing.push(Packet::Reset),
            (_, Packet::SynAck(window)) => {
                (self.phase, self.window) = (Phase::Open, window);
                self.notify(Readiness::WRITABLE);
            }
            // RFC 1122, 4.2.2.13: nobody will read it, and what was still to be sent goes too.
            (_, Packet::Data(_)) if !self.is_held => self.reset(),
            (_, Packet::Data(data)) => {
                self.outgoing.push(Packet::Ack(data.len()));
                self.input.push_back(data);
                self.notify(Readiness::READABLE);
            }
            (_, Packet::Fin) => {
                self.outgoing.push(Packet::AckOfFin);
                self.input_ended = true;
                self.notify(Readiness::HUNG_UP);
            }
            (_, Packet::Ack(count)) => {
                self.in_flight -= count;
                if self.awaits_room && self.unacknowledged() <= self.tuning.send_buffer * 2 / 3 {
                    self.awaits_room = false;
                    self.notify(Readiness::WRITABLE);
                }
            }
            (_, Packet::AckOfFin) => {
                self.fin = Fin::Acknowledged;
                self.notify(Readiness::WRITABLE);
            }
            (_, Packet::Window(room)) => self.window += room,
            // The system soon forgets a closed socket whose peer has everything.
            (_, Packet::Probe) if self.is_finished() => self.reset(),
            (_, Packet::Probe) => self.outgoing.push(Packet::Ack(0)),
            (_, Packet::Syn(_)) => {}
        }
    }

    /// Finds out whether a peer that owes an answer is still there.
    pub(super) fn probe_if_waiting(&mut self) {
        if self.is_shut_out() || self.awaits_acknowledgement() {
            self.outgoing.push(Packet::Probe);
        }
    }

    /// Sends as much as the peer has room for.
    pub(super) fn transmit(&mut self, fabric: &mut Fabric) {
        while self.phase == Phase::Open
            && let most @ 1.. = self.unsent.len().min(self.window).min(SEGMENT)
        {
            let data = self.unsent.split_to(fabric.split(most)).freeze();
            (self.window, self.in_flight) = (self.window - data.len(), self.in_flight + data.len());
            self.outgoing.push(Packet::Data(data));
        }
        if self.phase == Phase::Open && self.unsent.is_empty() && self.fin == Fin::Queued {
            self.fin = Fin::Sent;
            self.outgoing.push(Packet::Fin);
        }
    }
}

/// The system calls.
impl End {
    pub(crate) fn watch(&mut self, notifier: Notifier) {
        self.notifier = Some(notifier);
        if self.phase != Phase::Connecting {
            self.notify(Readiness { failed: self.error.is_some(), ..Readiness::HUNG_UP });
        }
    }

    pub(crate) fn is_connected(&mut self) -> io::Result<bool> {
        let refusal = self.error.take_if(|error| *error == ErrorKind::ConnectionRefused);
        refusal.map_or(Ok(self.phase != Phase::Connecting), |error| Err(error.into()))
    }

    pub(crate) fn read(&mut self, fabric: &mut Fabric) -> io::Result<Bytes> {
        let waiting: usize = self.input.iter().map(Bytes::len).sum();
        if waiting == 0 {
            return match self.error.take_if(|_| !self.input_ended) {
                Some(error) => Err(error.into()),
                None if self.is_exhausted() => Ok(Bytes::new()),
                None => Err(ErrorKind::WouldBlock.into()),
            };
        }
        let (wanted, mut data) = (fabric.split(waiting.min(64 << 10)), BytesMut::new());
        while let Some(front) = self.input.front_mut().filter(|_| data.len() < wanted) {
            let taken = front.len().min(wanted - data.len());
            data.extend_from_slice(&front[..taken]);
            front.advance(taken);
            self.input.pop_front_if(|front| front.is_empty());
        }
        self.freed += data.len();
        if self.phase == Phase::Open && self.freed * 4 >= self.tuning.receive_buffer {
            self.outgoing.push(Packet::Window(std::mem::take(&mut self.freed)));
        }
        Ok(data.freeze())
    }

    pub(crate) fn is_exhausted(&self) -> bool {
        self.input.is_empty() && (self.input_ended || self.phase == Phase::Dead)
    }

    pub(crate) fn write(
        &mut self,
        slices: &[IoSlice<'_>],
        fabric: &mut Fabric,
    ) -> io::Result<usize> {
        if self.phase == Phase::Dead || self.fin != Fin::No {
            return Err(self.error.take().unwrap_or(ErrorKind::BrokenPipe).into());
        }
        let offered: usize = slices.iter().map(|slice| slice.len()).sum();
        let room = self.tuning.send_buffer.saturating_sub(self.unacknowledged());
        let taken = if offered.min(room) == 0 { 0 } else { fabric.split(offered.min(room)) };
        let end = self.unsent.len() + taken;
        for slice in slices {
            self.unsent.extend_from_slice(&slice[..slice.len().min(end - self.unsent.len())]);
        }
        if taken < offered && taken < room {
            // The write was cut short for no reason that an acknowledgement would take away.
            self.notify(Readiness::WRITABLE);
        }
        self.awaits_room = taken == room;
        if taken == 0 && offered > 0 { Err(ErrorKind::WouldBlock.into()) } else { Ok(taken) }
    }

    pub(crate) fn unacknowledged(&self) -> usize {
        self.unsent.len() + self.in_flight
    }

    pub(crate) fn end_output(&mut self) -> io::Result<()> {
        self.fin = self.fin.max(Fin::Queued);
        if self.phase == Phase::Dead { Err(ErrorKind::NotConnected.into()) } else { Ok(()) }
    }

    pub(crate) fn end_input(&mut self) {
        self.input_ended = true;
    }

    pub(crate) fn take_error(&mut self) -> Option<io::Error> {
        self.error.take().map(Into::into)
    }

    pub(crate) fn reset_on_close(&mut self) {
        self.tuning.resets_on_close = true;
    }

    pub(crate) fn close(&mut self) {
        (self.is_held, self.notifier) = (false, None);
        match self.phase {
            Phase::Open if self.input.is_empty() && !self.tuning.resets_on_close => {
                drop(self.end_output())
            }
            Phase::Open => self.reset(),
            _ => self.phase = Phase::Dead,
        }
    }
}
