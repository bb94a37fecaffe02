//! The record layer, with no I/O. It drives rustls's unbuffered connections, which keep no buffer
//! of their own, so an idle channel holds only its keys.

use bytes::{Buf, Bytes, BytesMut};
use rustls::CommonState;
use rustls::client::{ClientConnectionData, UnbufferedClientConnection};
use rustls::server::{ServerConnectionData, UnbufferedServerConnection};
use rustls::unbuffered::{ConnectionState, EncodeError, EncryptError, UnbufferedStatus};

use super::error::TlsError;
use super::notes::Notes;
use super::session::TlsSession;

/// The most plaintext in a record (RFC 8446, section 5.1).
pub(super) const RECORD: usize = 16 << 10;
/// A header, an explicit nonce and a tag: the most that a cipher of ours adds to a record.
const OVERHEAD: usize = 5 + 8 + 16;
/// The most input that waits for its rest: a handshake message of 64 KiB, and the record after it.
const MAX_INCOMPLETE: usize = 96 << 10;

trait Connection {
    type Data;

    fn process<'c, 'i>(&'c mut self, input: &'i mut [u8]) -> UnbufferedStatus<'c, 'i, Self::Data>;

    fn common(&self) -> &CommonState;
}

macro_rules! connection {
    ($type:ty, $data:ty) => {
        impl Connection for $type {
            type Data = $data;

            fn process<'c, 'i>(
                &'c mut self,
                input: &'i mut [u8],
            ) -> UnbufferedStatus<'c, 'i, $data> {
                self.process_tls_records(input)
            }

            fn common(&self) -> &CommonState {
                self
            }
        }
    };
}

connection!(UnbufferedClientConnection, ClientConnectionData);
connection!(UnbufferedServerConnection, ServerConnectionData);

enum Side {
    Client(Box<UnbufferedClientConnection>),
    Server(Box<UnbufferedServerConnection>),
}

#[derive(Clone, Copy)]
enum Goal<'a> {
    Decrypt,
    Encrypt(&'a [u8]),
    CloseNotify,
    /// After a failure, only the alert that tells the peer is wanted.
    Alert,
}

#[derive(Default)]
struct Inbound {
    /// The start of a record or of a handshake message.
    ciphertext: BytesMut,
    plaintext: BytesMut,
    close_notify: bool,
}

pub(super) struct Records {
    side: Side,
    inbound: Inbound,
    notes: Notes,
    heard_peer: bool,
}

impl Records {
    pub(super) fn client(connection: UnbufferedClientConnection, server_name: &str) -> Self {
        Self::new(Side::Client(Box::new(connection)), Some(server_name.into()))
    }

    pub(super) fn server(connection: UnbufferedServerConnection) -> Self {
        Self::new(Side::Server(Box::new(connection)), None)
    }

    fn new(side: Side, server_name: Option<Box<str>>) -> Self {
        let notes = Notes { server_name, ..Notes::default() };
        Self { side, inbound: Inbound::default(), notes, heard_peer: false }
    }

    fn common(&self) -> &CommonState {
        match &self.side {
            Side::Client(connection) => connection,
            Side::Server(connection) => connection,
        }
    }

    pub(super) fn is_handshaking(&self) -> bool {
        self.common().is_handshaking()
    }

    /// Whether this is a server whose client has not sent a byte.
    pub(super) fn is_untouched(&self) -> bool {
        !self.heard_peer && matches!(self.side, Side::Server(_))
    }

    pub(super) fn has_close_notify(&self) -> bool {
        self.inbound.close_notify
    }

    pub(super) fn session(&mut self) -> TlsSession {
        let server_name = self.notes.server_name.take();
        TlsSession::new(self.common(), server_name)
    }

    pub(super) fn has_plaintext(&self) -> bool {
        !self.inbound.plaintext.is_empty()
    }

    pub(super) fn take_plaintext(&mut self) -> BytesMut {
        std::mem::take(&mut self.inbound.plaintext)
    }

    /// Takes in every whole record, and appends what the protocol answers to `out`: on failure,
    /// the alert.
    pub(super) fn receive(&mut self, bytes: Bytes, out: &mut BytesMut) -> Result<(), TlsError> {
        const ALERT: u8 = 21;
        const HANDSHAKE: u8 = 22;
        if let Some(first) = bytes.first()
            && !std::mem::replace(&mut self.heard_peer, true)
            && ![ALERT, HANDSHAKE].contains(first)
        {
            return Err(TlsError::NotTls);
        }
        let input = &mut self.inbound.ciphertext;
        if self.inbound.close_notify {
            // RFC 8446, section 6.1.
            return Ok(());
        } else if input.is_empty() {
            *input = bytes.into();
        } else {
            input.extend_from_slice(&bytes);
        }
        let arrived = input.len();
        let result = match &mut self.side {
            Side::Server(server) if server.is_handshaking() => {
                self.notes.lend(|| run(&mut **server, &mut self.inbound, Goal::Decrypt, out))
            }
            _ => self.run(Goal::Decrypt, out),
        };
        if result.is_err() {
            let _ = self.run(Goal::Alert, out);
        }
        let input = &mut self.inbound.ciphertext;
        if input.is_empty() || self.inbound.close_notify {
            *input = BytesMut::new();
        } else if input.len() > MAX_INCOMPLETE {
            return result.and(Err(TlsError::Protocol("a handshake message is too large".into())));
        } else if input.len() < arrived / 8 {
            *input = BytesMut::from(&input[..]);
        }
        result
    }

    pub(super) fn encrypt(&mut self, plaintext: &[u8], out: &mut BytesMut) -> Result<(), TlsError> {
        self.run(Goal::Encrypt(plaintext), out)
    }

    pub(super) fn close_notify(&mut self, out: &mut BytesMut) -> Result<(), TlsError> {
        self.run(Goal::CloseNotify, out)
    }

    fn run(&mut self, goal: Goal<'_>, out: &mut BytesMut) -> Result<(), TlsError> {
        match &mut self.side {
            Side::Client(connection) => run(&mut **connection, &mut self.inbound, goal, out),
            Side::Server(connection) => run(&mut **connection, &mut self.inbound, goal, out),
        }
    }
}

fn run(
    connection: &mut impl Connection,
    inbound: &mut Inbound,
    goal: Goal<'_>,
    out: &mut BytesMut,
) -> Result<(), TlsError> {
    loop {
        // With nothing to send, a failed connection would go back to the input that failed it.
        if matches!(goal, Goal::Alert) && !connection.common().wants_write() {
            return Ok(());
        }
        let available = inbound.ciphertext.len();
        let UnbufferedStatus { mut discard, state } = connection.process(&mut inbound.ciphertext);
        let mut decrypted = false;
        let outcome = match (state.map_err(TlsError::from_rustls)?, goal) {
            (ConnectionState::ReadTraffic(mut traffic), _) => {
                while let Some(record) = traffic.next_record() {
                    let record = record.map_err(TlsError::from_rustls)?;
                    discard += record.discard;
                    if inbound.plaintext.is_empty() {
                        let room = record.payload.len() + available - discard;
                        inbound.plaintext = BytesMut::with_capacity(room);
                    }
                    inbound.plaintext.extend_from_slice(record.payload);
                }
                decrypted = true;
                None
            }
            (ConnectionState::EncodeTlsData(mut data), _) => {
                append(out, 0, |room| match data.encode(room) {
                    Err(EncodeError::InsufficientSize(size)) => Err(size.into()),
                    encoded => Ok(encoded.unwrap_or(0)),
                })?;
                None
            }
            (ConnectionState::TransmitTlsData(data), _) => {
                data.done();
                None
            }
            (ConnectionState::PeerClosed, _) => {
                inbound.close_notify = true;
                None
            }
            (ConnectionState::ReadEarlyData(_), _) => {
                Some(Err(TlsError::Protocol("early data is not supported".into())))
            }
            (ConnectionState::WriteTraffic(mut traffic), Goal::Encrypt(plaintext)) => {
                let size = plaintext.len() + plaintext.len().div_ceil(RECORD) * OVERHEAD;
                Some(append(out, size, |room| traffic.encrypt(plaintext, room)))
            }
            (ConnectionState::WriteTraffic(mut traffic), Goal::CloseNotify) => {
                Some(append(out, 2 + OVERHEAD, |room| traffic.queue_close_notify(room)))
            }
            (_, Goal::Encrypt(_)) => Some(Err(TlsError::Protocol("it takes no more data".into()))),
            _ => Some(Ok(())),
        };
        inbound.ciphertext.advance(discard);
        if let Some(outcome) = outcome {
            return outcome;
        } else if decrypted && inbound.ciphertext.is_empty() && !connection.common().wants_write() {
            // The usual read: asking once more would only show that nothing is left.
            if let Goal::Decrypt = goal {
                return Ok(());
            }
        }
    }
}

/// Appends what `fill` produces, offering it `size` bytes first and then as many as it asks for.
fn append(
    out: &mut BytesMut,
    mut size: usize,
    mut fill: impl FnMut(&mut [u8]) -> Result<usize, EncryptError>,
) -> Result<(), TlsError> {
    let start = out.len();
    loop {
        out.resize(start + size, 0);
        let filled = fill(&mut out[start..]);
        out.truncate(start + filled.as_ref().unwrap_or(&0));
        match filled {
            Ok(_) => return Ok(()),
            Err(EncryptError::InsufficientSize(needed)) => size = needed.required_size,
            Err(other) => return Err(TlsError::Protocol(other.to_string())),
        }
    }
}
