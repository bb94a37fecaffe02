//! The state machines with no QUIC below them, for this project's fuzzer. It is no part of the
//! API, and neither is its feature: any release may change or remove them.

use std::collections::BTreeMap;
use std::time::Instant;

use bytes::Bytes;
use netcore::{Error, Message};

use crate::options::Http3Options;
use crate::protocol::{Arrival, Auxiliary, Connection, Critical, Fault, Inbound, Role};

enum Reader {
    Request(Inbound),
    Auxiliary(Auxiliary),
    Over,
}

/// What reads all that one peer sends.
#[allow(missing_debug_implementations, reason = "it is no part of the API")]
pub struct Readers {
    shared: Connection,
    streams: BTreeMap<u64, Reader>,
    now: Instant,
}

impl Readers {
    /// Those of a server, or else of a client.
    pub fn new(is_server: bool, options: &Http3Options) -> Self {
        let (role, now) = (if is_server { Role::Server } else { Role::Client }, Instant::now());
        Self {
            shared: Connection::new(role, options.0.clone(), now),
            streams: BTreeMap::new(),
            now,
        }
    }

    /// Takes bytes of the stream `id`. `hear` gets each message, and each error of one stream.
    ///
    /// # Errors
    /// That of the connection.
    pub fn receive(
        &mut self,
        (id, bytes, is_last): (u64, Bytes, bool),
        mut hear: impl FnMut(u64, Result<Message, Error>),
    ) -> Result<(), Error> {
        let fresh = || match id & 2 {
            0 => Reader::Request(Inbound::new()),
            _ => Reader::Auxiliary(Auxiliary::new()),
        };
        match self.streams.entry(id).or_insert_with(fresh) {
            Reader::Request(inbound) if !inbound.is_finished() => {
                inbound.push(bytes);
                if is_last {
                    inbound.finish();
                }
                self.read_request(id, &mut hear)?;
            }
            Reader::Auxiliary(reader) => {
                reader.receive(&mut self.shared, bytes, self.now)?;
                if is_last {
                    reader.end(&mut self.shared, self.now)?;
                    self.streams.insert(id, Reader::Over);
                }
            }
            _ => {}
        }
        while let Some(id) = self.shared.next_unblocked() {
            self.read_request(id, &mut hear)?;
        }
        Critical::ALL.into_iter().for_each(|stream| drop(self.shared.take_output(stream)));
        Ok(())
    }

    fn read_request(
        &mut self,
        id: u64,
        hear: &mut impl FnMut(u64, Result<Message, Error>),
    ) -> Result<(), Error> {
        while let Some(Reader::Request(inbound)) = self.streams.get_mut(&id) {
            let outcome = match inbound.next(&mut self.shared, id) {
                Ok(Arrival::Head(message)) => Ok(message),
                Ok(Arrival::Interim(interim)) => Ok(Message::new(interim)),
                Ok(Arrival::Data(data)) => Ok(Message::new(data)),
                Ok(Arrival::End(end)) => Ok(Message::new(end)),
                Ok(Arrival::Blocked | Arrival::Nothing) => break,
                Err(Fault::Connection(error)) => return Err(error.into()),
                Err(Fault::Stream(error)) => Err(error.into()),
                Err(Fault::Refusal(fault) | Fault::Oversized(fault)) => Err(fault.into()),
            };
            if outcome.is_err() {
                self.shared.abandon(id);
                self.streams.insert(id, Reader::Over);
            }
            hear(id, outcome);
        }
        Ok(())
    }
}
