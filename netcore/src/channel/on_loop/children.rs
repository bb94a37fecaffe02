//! The traffic between a channel and the child channels that it carries.

use std::rc::Rc;
use std::sync::Arc;
use std::{mem, vec};

use slab::Slab;

use super::{Channels, Core, OnLoop};
use crate::channel::Channel;
use crate::channel::shared::{Kinship, Shared};
use crate::contain;
use crate::pipeline::{Event, Line, Pipeline, SlotId};
use crate::reactor::Key;
use crate::transport::{ChildEvent, ChildId, Relay, Transport};

/// A burst of streams opens a few children, finishes them and opens the next few.
const MOST_SPARE_CHILDREN: usize = 32;

pub(super) type ChildInitializer = Rc<dyn Fn(&mut Pipeline<'_>)>;

/// A parent's record of its children.
#[derive(Default)]
pub(super) struct Seats(Slab<Seat>);

struct Seat {
    child: Key,
    owner: SlotId,
    tag: u64,
    /// The owner has closed it, so it may outlive the owner to deliver what it was given.
    released: bool,
}

impl Seats {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The handler that opened the child, and its tag for it.
    #[inline]
    pub(super) fn owner_of(&self, id: ChildId) -> Option<(SlotId, u64)> {
        self.0
            .get(id.seat())
            .filter(|seat| seat.child == id.key())
            .map(|seat| (seat.owner, seat.tag))
    }

    pub(super) fn release(&mut self, id: ChildId) {
        if let Some(seat) = self.0.get_mut(id.seat()).filter(|seat| seat.child == id.key()) {
            seat.released = true;
        }
    }

    /// Forgets the children of `owner`, and aborts those that it has not closed.
    pub(super) fn evict(&mut self, owner: SlotId, mut abort: impl FnMut(Key)) {
        self.0.retain(|_, seat| {
            if seat.owner == owner && !seat.released {
                abort(seat.child);
            }
            seat.owner != owner
        });
    }
}

impl Channels {
    /// Delivers the relays that wait, and those that follow from them.
    pub(crate) fn deliver_relays(&mut self) {
        while self.io.has_relays() {
            let mut round = self.io.swap_relays(mem::take(&mut self.spare_relays));
            let mut relays = round.drain(..);
            while let Some(&(key, _)) = relays.as_slice().first() {
                let before = relays.len();
                self.drive(key, |this| this.take_relays(&mut relays));
                if relays.len() == before {
                    #[cfg(feature = "quic")]
                    self.signal_closed(&relays.as_slice()[0]);
                    contain::run("a message's destructor", || drop(relays.next()));
                }
            }
            drop(relays);
            self.spare_relays = round;
        }
    }

    /// Takes over a spare child if there is one, which saves three allocations. One of the same
    /// parent also saves the counts that other threads could contend for.
    #[inline]
    pub(super) fn add_child(&mut self, parent: &Core, seat: usize, hears_flushes: bool) -> ChildId {
        let mut core = match self.spare_children.pop() {
            Some(spare) if spare.channel.parent() == Some(&parent.channel) => spare,
            other => child_of(parent, other),
        };
        let id = ChildId::new(self.reserve_for(&core.channel), seat);
        core.renew(id.key(), Transport::child(parent.key, id, hears_flushes));
        self.registry.check_in(id.key(), core);
        id
    }

    /// Lets go of the parents that spare children still name, with all their attributes. Those
    /// children are the last to have been kept.
    pub(super) fn orphan_spares(&mut self) {
        let recent = self.spare_children.iter_mut().rev().map(|spare| &mut spare.channel);
        for channel in recent.take_while(|channel| channel.parent().is_some()) {
            if let Some(shared) = channel.if_sole() {
                shared.kinship = Kinship::Alone;
            }
        }
    }

    /// Drops a closed channel. A child to which no handle is left is kept as a spare instead.
    #[inline]
    pub(super) fn retire(&mut self, mut core: Box<Core>) {
        if core.channel.carrier().is_some() && self.spare_children.len() < MOST_SPARE_CHILDREN {
            core.line.renew(true, core.channel.options().half_closure);
            core.rare.take();
            if let Some(shared) = core.channel.if_sole() {
                shared.renew();
                self.spare_children.push(core);
            }
        }
    }
}

/// A child that has yet to get its place: `spare` if that has the right options. It does not share its
/// parent's pause.
fn child_of(parent: &Core, spare: Option<Box<Core>>) -> Box<Core> {
    let Shared { event_loop, options, .. } = &*parent.channel.0;
    let kinship = Kinship::CarriedBy(parent.channel.clone());
    if let Some(mut spare) = spare.filter(|spare| Arc::ptr_eq(&spare.channel.0.options, options))
        && let Some(shared) = spare.channel.if_sole()
    {
        shared.kinship = kinship;
        return spare;
    }
    let shared = Shared::new(event_loop.clone(), options.clone(), kinship);
    let (line, nowhere) = (Line::new(true, options.half_closure), ChildId::new(parent.key, 0));
    Box::new(Core::new(
        parent.key,
        Channel::new(shared),
        line,
        Transport::child(parent.key, nowhere, true),
    ))
}

impl OnLoop<'_> {
    /// A child without an owner is aborted as soon as it has started.
    pub(super) fn adopt_child(
        &mut self,
        owner: Option<SlotId>,
        tag: u64,
        hears_flushes: bool,
        initializer: ChildInitializer,
    ) -> ChildId {
        let seat = self.core.rare().children.0.vacant_key();
        let id = self.site.add_child(self.core, seat, hears_flushes);
        self.site.unborn.push_back((id.key(), initializer));
        self.site.io.relay(id.key(), Relay::Open);
        match owner {
            Some(owner) => {
                self.core.rare().children.0.insert(Seat {
                    child: id.key(),
                    owner,
                    tag,
                    released: false,
                });
            }
            None => self.site.io.relay(id.key(), Relay::Abort),
        }
        id
    }

    /// Takes the run of relays for this channel at the front of `relays`.
    #[inline]
    fn take_relays(&mut self, relays: &mut vec::Drain<'_, (Key, Relay)>) {
        while relays.as_slice().first().is_some_and(|(to, _)| *to == self.core.key)
            && self.core.channel.is_open()
            && let Some((_, relay)) = relays.next()
        {
            match relay {
                Relay::Open => self.start_child(),
                Relay::Arrive(arrival) => self.arrive(arrival),
                Relay::Error(error) => self.pipeline().fire_and_run(Event::Error(error)),
                Relay::Drain => {
                    self.drain();
                    self.pipeline().run();
                }
                Relay::Sent(bytes) => {
                    self.core.output.outbox_mut().sent_by_parent(bytes);
                    self.update_writability();
                }
                Relay::Abort => self.abort_transport(None),
                Relay::Fail(error) => {
                    self.core.channel.fail_close(&error);
                    self.core.rare().losses.add(1);
                    self.transport_failed(error);
                }
                Relay::ToParent(id, event) => self.hear_child(id, event),
                #[cfg(feature = "quic")]
                Relay::Signal(signal) => self.on_signal(signal),
            }
            self.pipeline().run_if_pending();
        }
        self.pipeline().end_read_batch();
    }

    /// Initializers wait in the order of their relays. Those before its own are of children that
    /// closed before they could start.
    fn start_child(&mut self) {
        while let Some((key, initializer)) = self.site.unborn.pop_front() {
            if key == self.core.key {
                return self.start(|pipeline| initializer(pipeline));
            }
        }
    }

    fn hear_child(&mut self, id: ChildId, event: ChildEvent) {
        let Some(seats) = self.core.rare.as_mut().map(|rare| &mut rare.children) else { return };
        let Some((owner, tag)) = seats.owner_of(id) else { return };
        if let ChildEvent::Closed = event {
            seats.0.remove(id.seat());
        }
        self.pipeline().notify_child_event(owner, tag, event);
    }
}
