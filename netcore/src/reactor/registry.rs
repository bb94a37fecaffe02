//! The members of one loop, found by keys that cannot outlive them.

use std::mem;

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

/// Each has the generation of its member.
enum Entry<T> {
    In(u32, Box<T>),
    /// The member is running.
    Out(u32),
}

impl<T> Entry<T> {
    #[inline]
    fn generation(&self) -> u32 {
        let (Self::In(generation, _) | Self::Out(generation)) = self;
        *generation
    }

    #[inline]
    fn member(&self) -> Option<&T> {
        if let Self::In(_, member) = self { Some(member) } else { None }
    }
}

pub(crate) struct Registry<T>(Slab<Entry<T>>);

impl<T> Registry<T> {
    pub(crate) fn new() -> Self {
        Self(Slab::new())
    }

    /// Reserves a key whose member counts as checked out.
    pub(crate) fn reserve(&mut self, generation: u32) -> Key {
        Key { index: self.0.insert(Entry::Out(generation)) as u32, generation }
    }

    #[inline]
    pub(crate) fn check_out(&mut self, key: Key) -> Option<Box<T>> {
        let entry = self.0.get_mut(key.index as usize)?;
        if !matches!(entry, Entry::In(generation, _) if *generation == key.generation) {
            return None;
        }
        match mem::replace(entry, Entry::Out(key.generation)) {
            Entry::In(_, member) => Some(member),
            Entry::Out(_) => None,
        }
    }

    #[inline]
    pub(crate) fn check_in(&mut self, key: Key, member: Box<T>) {
        self.0[key.index as usize] = Entry::In(key.generation, member);
    }

    pub(crate) fn release(&mut self, key: Key) {
        self.0.remove(key.index as usize);
    }

    #[inline]
    pub(crate) fn get(&self, key: Key) -> Option<&T> {
        let entry = self.0.get(key.index as usize)?;
        entry.member().filter(|_| entry.generation() == key.generation)
    }

    #[inline]
    pub(crate) fn key_of_token(&self, token: usize) -> Option<Key> {
        let index = token as u32;
        let key = Key { index, generation: self.0.get(index as usize)?.generation() };
        (key.token() == token).then_some(key)
    }

    pub(crate) fn keys(&self) -> Vec<Key> {
        self.0.iter().map(|(index, entry)| Key::new(index as u32, entry.generation())).collect()
    }

    /// Those that are checked in.
    pub(crate) fn members(&self) -> impl Iterator<Item = &T> {
        self.0.iter().filter_map(|(_, entry)| entry.member())
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }
}
