//! The channels of one loop, found by keys that cannot outlive them.

use slab::Slab;

use crate::driver::ChannelCore;

/// Names a channel within its loop. The generation tells it from later users of its index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    pub(crate) index: u32,
    pub(crate) generation: u32,
}

impl Key {
    /// For the poller. A 32-bit token has no room for the generation; a stale event then
    /// reaches a newer channel as spurious readiness, which is harmless.
    pub(crate) fn token(self) -> usize {
        (u64::from(self.generation) << 32 | u64::from(self.index)) as usize
    }
}

struct Entry {
    generation: u32,
    /// Checked out while the channel's pipeline runs.
    core: Option<Box<ChannelCore>>,
}

#[derive(Default)]
pub(crate) struct Registry(Slab<Entry>);

impl Registry {
    /// Reserves a key whose channel counts as checked out.
    pub(crate) fn reserve(&mut self, generation: u32) -> Key {
        Key { index: self.0.insert(Entry { generation, core: None }) as u32, generation }
    }

    #[inline]
    pub(crate) fn check_out(&mut self, key: Key) -> Option<Box<ChannelCore>> {
        let entry = self.0.get_mut(key.index as usize)?;
        if entry.generation == key.generation { entry.core.take() } else { None }
    }

    #[inline]
    pub(crate) fn check_in(&mut self, core: Box<ChannelCore>) {
        let index = core.key.index as usize;
        self.0[index].core = Some(core);
    }

    pub(crate) fn release(&mut self, key: Key) {
        self.0.remove(key.index as usize);
    }

    #[inline]
    pub(crate) fn get(&self, key: Key) -> Option<&ChannelCore> {
        let entry = self.0.get(key.index as usize)?;
        entry.core.as_deref().filter(|_| entry.generation == key.generation)
    }

    pub(super) fn key_of_token(&self, token: usize) -> Option<Key> {
        let index = token as u32;
        let key = Key { index, generation: self.0.get(index as usize)?.generation };
        (key.token() == token).then_some(key)
    }

    pub(super) fn keys(&self) -> Vec<Key> {
        let key = |(index, entry): (usize, &Entry)| Key {
            index: index as u32,
            generation: entry.generation,
        };
        self.0.iter().map(key).collect()
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
