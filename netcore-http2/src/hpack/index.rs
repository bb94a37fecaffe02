//! The encoder's dynamic table, in which a field is found by its content.

use netcore_http::rules::packing::field_size;

use super::table::{FIRST_DYNAMIC, Table};

const HINTS: usize = 64;

#[derive(Debug)]
struct Entry {
    /// The name is in lower case.
    text: Box<[u8]>,
    name_len: u32,
    print: u32,
}

impl Entry {
    #[inline(always)]
    fn is(&self, print: u32, name: &[u8], value: &[u8]) -> bool {
        self.print == print && {
            let (own_name, own_value) = self.text.split_at(self.name_len as usize);
            own_value == value && (own_name == name || own_name.eq_ignore_ascii_case(name))
        }
    }
}

#[derive(Debug)]
pub(super) struct Index {
    table: Table<Entry>,
    /// How many entries were ever added. It wraps, and the table never holds so many.
    added: u8,
    /// By a field's print: that count when the entry was added that such a field last was. A
    /// connection's steady fields sink below each second's date, and this saves the search.
    hints: [u8; HINTS],
}

impl Index {
    pub(super) fn new(capacity: usize) -> Self {
        Self { table: Table::new(capacity), added: 0, hints: [0; HINTS] }
    }

    pub(super) fn capacity(&self) -> usize {
        self.table.capacity()
    }

    pub(super) fn resize(&mut self, capacity: usize) {
        self.table.resize(capacity);
    }

    /// The index of an entry that is this very field, whatever the case of `name`.
    #[inline(always)]
    pub(super) fn find(&mut self, name: &[u8], value: &[u8]) -> Option<usize> {
        let print = print(name, value);
        let age = usize::from(self.added.wrapping_sub(self.hints[print as usize % HINTS]));
        match self.table.get(age) {
            Some(entry) if entry.is(print, name, value) => Some(FIRST_DYNAMIC + age),
            _ => self.search(print, name, value),
        }
    }

    #[inline(never)]
    fn search(&mut self, print: u32, name: &[u8], value: &[u8]) -> Option<usize> {
        let age = self.table.iter().position(|entry| entry.is(print, name, value))?;
        self.hints[print as usize % HINTS] = self.added.wrapping_sub(age as u8);
        Some(FIRST_DYNAMIC + age)
    }

    pub(super) fn insert(&mut self, name: &[u8], value: &[u8]) {
        let (text, print) = ([name, value].concat().into(), print(name, value));
        self.table
            .insert(Entry { text, name_len: name.len() as u32, print }, field_size(name, value));
        self.added = self.added.wrapping_add(1);
    }
}

/// Tells most fields apart, by their lengths and by the end of the value.
#[inline]
fn print(name: &[u8], value: &[u8]) -> u32 {
    let end = match value.last_chunk() {
        Some(end) => u64::from_be_bytes(*end),
        None => value.last().map_or(0, |last| (*last).into()),
    };
    let lengths = (name.len() << 16 ^ value.len() << 8) as u64;
    ((end ^ lengths).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
}
