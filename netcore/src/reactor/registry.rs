//! The members of one loop, found by keys that cannot outlive them.

use slab::Slab;

/// Names a member within its loop. The generation tells it from later users of its index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    index: u32,
    generation: u32,
}

impl Key {
    #[inline]
    pub(crate) fn new(index: u32, generation: u32) -> Self {
        Self { index, generation }
    }

    #[inline]
    pub(crate) fn index(self) -> u32 {
        self.index
    }

    /// For the poller. A 32-bit token has no room for the generation; a stale event then
    /// reaches a newer member as spurious readiness, which is harmless.
    pub(super) fn token(self) -> usize {
        (u64::from(self.generation) << 32 | u64::from(self.index)) as usize
    }
}

struct Entry<T> {
    generation: u32,
    /// Checked out while the member runs.
    member: Option<Box<T>>,
}

pub(crate) struct Registry<T>(Slab<Entry<T>>);

impl<T> Registry<T> {
    pub(crate) fn new() -> Self {
        Self(Slab::new())
    }

    /// Reserves a key whose member counts as checked out.
    pub(crate) fn reserve(&mut self, generation: u32) -> Key {
        Key { index: self.0.insert(Entry { generation, member: None }) as u32, generation }
    }

    #[inline]
    pub(crate) fn check_out(&mut self, key: Key) -> Option<Box<T>> {
        let entry = self.0.get_mut(key.index as usize)?;
        if entry.generation == key.generation { entry.member.take() } else { None }
    }

    #[inline]
    pub(crate) fn check_in(&mut self, key: Key, member: Box<T>) {
        self.0[key.index as usize].member = Some(member);
    }

    pub(crate) fn release(&mut self, key: Key) {
        self.0.remove(key.index as usize);
    }

    #[inline]
    pub(crate) fn get(&self, key: Key) -> Option<&T> {
        let entry = self.0.get(key.index as usize)?;
        entry.member.as_deref().filter(|_| entry.generation == key.generation)
    }

    #[inline]
    pub(crate) fn key_of_token(&self, token: usize) -> Option<Key> {
        let index = token as u32;
        let key = Key { index, generation: self.0.get(index as usize)?.generation };
        (key.token() == token).then_some(key)
    }

    pub(crate) fn keys(&self) -> Vec<Key> {
        self.0.iter().map(|(index, entry)| Key::new(index as u32, entry.generation)).collect()
    }

    /// Those that are checked in.
    pub(crate) fn members(&self) -> impl Iterator<Item = &T> {
        self.0.iter().filter_map(|(_, entry)| entry.member.as_deref())
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }
}
