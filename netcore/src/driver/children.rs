//! The traffic between a channel and the child channels that it carries.

use std::rc::Rc;
use std::sync::Arc;

use super::{Arrival, ChannelCore, Driver, Transport};
use crate::channel::Shared;
use crate::event_loop::{Engine, Key};
use crate::pipeline::{Event, SlotId};
use crate::{Channel, ChildEvent, ChildId, Error, Pipeline};

/// A child's transport.
pub(crate) struct ParentLink {
    parent: Key,
    seat: u32,
}

/// A parent's record of one child.
pub(super) struct Seat {
    child: Key,
    owner: SlotId,
    tag: u64,
    /// The owner has closed it, so it may outlive the owner to deliver what it was given.
    released: bool,
}

pub(crate) enum Relay {
    Open(Rc<dyn Fn(&mut Pipeline<'_>)>),
    Arrive(Arrival),
    Error(Error),
    Drain,
    Sent(usize),
    Abort,
    ToParent(ChildId, ChildEvent),
}

/// A burst of streams opens a few children, finishes them and opens the next few.
const MOST_SPARE_CHILDREN: usize = 32;

impl Engine {
    /// Takes over a spare child of the same parent if there is one, which saves three allocations
    /// and the counts that other threads could contend for.
    #[inline]
    fn adopt_child(&mut self, parent: &Channel, transport: Transport) -> Key {
        if let Some(mut spare) = self.spare_children.pop()
            && spare.channel.parent() == Some(parent)
        {
            let key = self.reserve_for(&spare.channel);
            *spare = ChannelCore::new(key, spare.channel, spare.chain, transport);
            self.channels.check_in(spare);
            return key;
        }
        let mut shared = Shared::new(parent.event_loop().clone(), parent.0.options.clone());
        (shared.parent, shared.is_virtual) = (Some(parent.clone()), true);
        self.adopt(Channel(Arc::new(shared)), transport)
    }

    /// Drops a closed channel. A child to which no handle is left is kept for this turn instead.
    #[inline]
    pub(crate) fn retire(&mut self, mut core: Box<ChannelCore>) {
        if core.channel.0.is_virtual && self.spare_children.len() < MOST_SPARE_CHILDREN {
            core.chain.clear();
            core.rare = None;
            if let Some(shared) = Arc::get_mut(&mut core.channel.0) {
                shared.renew();
                self.spare_children.push(core);
            }
        }
    }
}

impl Driver<'_> {
    pub(crate) fn open_child(
        &mut self,
        owner: SlotId,
        tag: u64,
        initializer: Rc<dyn Fn(&mut Pipeline<'_>)>,
    ) -> ChildId {
        let orphan = !self.core.chain[owner].is_live();
        let seat = self.core.rare().children.vacant_key() as u32;
        let transport = Transport::Child(ParentLink { parent: self.core.key, seat });
        let key = self.engine.adopt_child(&self.core.channel, transport);
        self.engine.relays.push_back((key, Relay::Open(initializer)));
        if orphan {
            self.engine.relays.push_back((key, Relay::Abort));
        } else {
            self.core.rare().children.insert(Seat { child: key, owner, tag, released: false });
        }
        ChildId { key, seat }
    }

    #[inline]
    fn seat(&mut self, id: ChildId) -> Option<&mut Seat> {
        self.core
            .rare
            .as_mut()?
            .children
            .get_mut(id.seat as usize)
            .filter(|seat| seat.child == id.key)
    }

    #[inline]
    pub(crate) fn has_child(&mut self, id: ChildId) -> bool {
        self.seat(id).is_some() && self.engine.channels.get(id.key).is_some()
    }

    pub(crate) fn release_child(&mut self, id: ChildId) {
        if let Some(seat) = self.seat(id) {
            seat.released = true;
        }
    }

    #[inline]
    pub(crate) fn abort_children_of(&mut self, owner: SlotId) {
        let Some(rare) = &mut self.core.rare else { return };
        rare.children.retain(|_, seat| {
            if seat.owner == owner && !seat.released {
                self.engine.relays.push_back((seat.child, Relay::Abort));
            }
            seat.owner != owner
        });
    }

    /// Does nothing on a channel that is no child.
    #[inline]
    pub(super) fn tell_parent(&mut self, event: ChildEvent) {
        if let Transport::Child(ParentLink { parent, seat }) = self.core.transport {
            let id = ChildId { key: self.core.key, seat };
            self.engine.relays.push_back((parent, Relay::ToParent(id, event)));
        }
    }

    /// Takes the run of relays for this channel at the front of the loop's queue.
    pub(crate) fn take_relays(&mut self) {
        let key = self.core.key;
        while self.core.channel.is_open()
            && let Some((_, relay)) = self.engine.relays.pop_front_if(|(to, _)| *to == key)
        {
            match relay {
                Relay::Open(initializer) => {
                    // The options were the parent's, whose pause is not the child's.
                    self.core.input.auto_read = true;
                    self.start(|pipeline| initializer(pipeline));
                }
                Relay::Arrive(arrival) => self.arrive(arrival),
                Relay::Error(error) => self.fire_and_run(Event::Error(error)),
                Relay::Drain => self.fire_and_run(Event::Drain),
                Relay::Sent(bytes) => self.parent_sent(bytes),
                Relay::Abort => self.abort(),
                Relay::ToParent(id, event) => self.hear_child(id, event),
            }
            self.run_if_pending();
        }
        self.end_read_batch();
    }

    fn hear_child(&mut self, id: ChildId, event: ChildEvent) {
        let Some(&mut Seat { owner, tag, .. }) = self.seat(id) else { return };
        if let ChildEvent::Closed = event {
            self.core.rare().children.remove(id.seat as usize);
        }
        self.notify_child_event(owner, tag, event);
    }
}
