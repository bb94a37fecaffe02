//! Sets of channels, to be written to or closed together.

mod future;
mod selection;

use std::any::Any;
use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

pub use future::{GroupError, GroupFuture};
use parking_lot::Mutex;
pub use selection::Selection;

use crate::channel::CloseHook;
use crate::{Channel, ChannelId};

/// A named, thread-safe set of open channels. A channel leaves by itself when it closes, before
/// its handlers hear `inactive`. A clone is another handle to the same set.
///
/// An operation on the group costs one task for each loop, however many channels that loop has.
/// A message is cloned for each channel, so write [`Bytes`](crate::Bytes), which shares its
/// memory. Listeners come first in every operation, and are left out of writes.
///
/// ```
/// use netcore::testing::EmbeddedChannel;
/// use netcore::{Bytes, ChannelGroup};
///
/// let room = ChannelGroup::new("room");
/// let [mut ada, mut bob] = [(); 2].map(|()| EmbeddedChannel::new(|pipeline| {
///     room.add(pipeline.channel());
/// }));
/// room.matching(|member| member != ada.channel()).write_and_flush(Bytes::from("hello"));
/// assert_eq!(bob.read_outbound_bytes(), "hello");
/// assert_eq!(ada.read_outbound_bytes(), "");
/// ```
#[derive(Clone)]
#[doc(alias = "DefaultChannelGroup")]
pub struct ChannelGroup(Arc<Shared>);

struct Shared {
    name: String,
    stay_closed: bool,
    members: Mutex<Members>,
}

#[derive(Default)]
struct Members {
    /// Dense, so that a broadcast walks an array.
    channels: Vec<Channel>,
    places: HashMap<ChannelId, usize>,
    closed: bool,
}

impl Members {
    fn remove(&mut self, id: ChannelId) -> Option<Channel> {
        let place = self.places.remove(&id)?;
        let channel = self.channels.swap_remove(place);
        if let Some(moved) = self.channels.get(place) {
            self.places.insert(moved.id(), place);
        }
        Some(channel)
    }
}

impl ChannelGroup {
    /// An empty group.
    pub fn new(name: impl Into<String>) -> Self {
        Self(Arc::new(Shared { name: name.into(), stay_closed: false, members: Mutex::default() }))
    }

    /// An empty group that, once [closed](Self::close), also closes every channel added later.
    /// So a connection that was on its way to its loop does not outlive a shutdown.
    #[doc(alias = "stayClosed")]
    pub fn stay_closed(name: impl Into<String>) -> Self {
        Self(Arc::new(Shared { name: name.into(), stay_closed: true, members: Mutex::default() }))
    }

    /// The group's name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    fn hook_owner(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    /// Adds `channel`. Returns false if it is a member already, or has closed, or is being
    /// closed because the group [stays closed](Self::stay_closed).
    pub fn add(&self, channel: &Channel) -> bool {
        let mut members = self.0.members.lock();
        if members.closed {
            drop(members);
            channel.close();
            return false;
        } else if members.places.contains_key(&channel.id()) {
            return false;
        }
        let group = Arc::downgrade(&self.0);
        let leave = move |id| drop(group.upgrade().map(|group| group.members.lock().remove(id)));
        let open = channel.add_hook(CloseHook::new(self.hook_owner(), leave)).is_ok();
        if open {
            let place = members.channels.len();
            members.places.insert(channel.id(), place);
            members.channels.push(channel.clone());
        }
        open
    }

    /// Takes a channel out of the group, and leaves it open.
    pub fn remove(&self, id: ChannelId) -> Option<Channel> {
        let mut members = self.0.members.lock();
        members.remove(id).inspect(|channel| channel.remove_hook(self.hook_owner()))
    }

    /// The member with this id.
    pub fn find(&self, id: ChannelId) -> Option<Channel> {
        let members = self.0.members.lock();
        members.places.get(&id).map(|&place| members.channels[place].clone())
    }

    /// Whether the channel with this id is a member.
    pub fn contains(&self, id: ChannelId) -> bool {
        self.0.members.lock().places.contains_key(&id)
    }

    /// How many members there are.
    pub fn len(&self) -> usize {
        self.0.members.lock().channels.len()
    }

    /// Whether there is no member.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The present members, in no particular order.
    pub fn channels(&self) -> Vec<Channel> {
        self.0.members.lock().channels.clone()
    }

    /// The present members, for one operation.
    pub fn all(&self) -> Selection {
        Selection(self.channels())
    }

    /// The present members that satisfy `predicate`, for one operation.
    #[doc(alias = "ChannelMatcher")]
    pub fn matching(&self, mut predicate: impl FnMut(&Channel) -> bool) -> Selection {
        let mut channels = self.channels();
        channels.retain(|channel| predicate(channel));
        Selection(channels)
    }

    /// [`Selection::write`] for all members.
    pub fn write(&self, message: impl Any + Clone + Send) {
        self.all().write(message);
    }

    /// [`Selection::flush`] for all members.
    pub fn flush(&self) {
        self.all().flush();
    }

    /// [`Selection::write_and_flush`] for all members.
    pub fn write_and_flush(&self, message: impl Any + Clone + Send) {
        self.all().write_and_flush(message);
    }

    /// [`Selection::send`] for all members.
    pub fn send(&self, message: impl Any + Clone + Send) -> GroupFuture {
        self.all().send(message)
    }

    /// [`Selection::pause_reads`] for all members.
    pub fn pause_reads(&self) {
        self.all().pause_reads();
    }

    /// [`Selection::resume_reads`] for all members.
    pub fn resume_reads(&self) {
        self.all().resume_reads();
    }

    /// [`Selection::disconnect`] for all members.
    pub fn disconnect(&self) -> GroupFuture {
        self.all().disconnect()
    }

    /// [`Selection::drain`] for all members. It counts as closing the group.
    pub fn drain(&self) -> GroupFuture {
        self.all_for_closing().drain()
    }

    /// [`Selection::close`] for all members.
    pub fn close(&self) -> GroupFuture {
        self.all_for_closing().close()
    }

    /// [`Selection::abort`] for all members. It counts as closing the group.
    pub fn abort(&self) -> GroupFuture {
        self.all_for_closing().abort()
    }

    fn all_for_closing(&self) -> Selection {
        let mut members = self.0.members.lock();
        members.closed = self.0.stay_closed;
        Selection(members.channels.clone())
    }
}

impl fmt::Debug for ChannelGroup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ChannelGroup")
            .field("name", &self.name())
            .field("len", &self.len())
            .finish()
    }
}
