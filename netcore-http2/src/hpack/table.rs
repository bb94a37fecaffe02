//! The static and the dynamic table (RFC 7541, section 2.3).

use std::collections::VecDeque;
use std::sync::LazyLock;

use netcore_http::rules::Field;

pub(super) const FIRST_DYNAMIC: usize = STATIC.len() + 1;

/// Appendix A. The first has the index 1.
const STATIC: [(&str, &str); 61] = [
    (":authority", ""),
    (":method", "GET"),
    (":method", "POST"),
    (":path", "/"),
    (":path", "/index.html"),
    (":scheme", "http"),
    (":scheme", "https"),
    (":status", "200"),
    (":status", "204"),
    (":status", "206"),
    (":status", "304"),
    (":status", "400"),
    (":status", "404"),
    (":status", "500"),
    ("accept-charset", ""),
    ("accept-encoding", "gzip, deflate"),
    ("accept-language", ""),
    ("accept-ranges", ""),
    ("accept", ""),
    ("access-control-allow-origin", ""),
    ("age", ""),
    ("allow", ""),
    ("authorization", ""),
    ("cache-control", ""),
    ("content-disposition", ""),
    ("content-encoding", ""),
    ("content-language", ""),
    ("content-length", ""),
    ("content-location", ""),
    ("content-range", ""),
    ("content-type", ""),
    ("cookie", ""),
    ("date", ""),
    ("etag", ""),
    ("expect", ""),
    ("expires", ""),
    ("from", ""),
    ("host", ""),
    ("if-match", ""),
    ("if-modified-since", ""),
    ("if-none-match", ""),
    ("if-range", ""),
    ("if-unmodified-since", ""),
    ("last-modified", ""),
    ("link", ""),
    ("location", ""),
    ("max-forwards", ""),
    ("proxy-authenticate", ""),
    ("proxy-authorization", ""),
    ("range", ""),
    ("referer", ""),
    ("refresh", ""),
    ("retry-after", ""),
    ("server", ""),
    ("set-cookie", ""),
    ("strict-transport-security", ""),
    ("transfer-encoding", ""),
    ("user-agent", ""),
    ("vary", ""),
    ("via", ""),
    ("www-authenticate", ""),
];

pub(super) type StaticFields = [Field; STATIC.len()];

pub(super) static STATIC_FIELDS: LazyLock<StaticFields> =
    LazyLock::new(|| STATIC.map(|(name, value)| Field::new(name.as_bytes(), value.as_bytes())));

/// The index of the first static entry called `name`, and of the one that has `value` too.
pub(super) fn find_static(name: &[u8], value: &[u8]) -> (Option<usize>, Option<usize>) {
    /// The entries are sorted by their first letter: where each letter's begin.
    static STARTS: [u8; 128] = {
        let (mut starts, mut at) = ([STATIC.len() as u8; 128], STATIC.len());
        while at > 0 {
            at -= 1;
            starts[STATIC[at].0.as_bytes()[0] as usize] = at as u8;
        }
        starts
    };
    let Some(&start) = name.first().and_then(|first| STARTS.get(usize::from(*first))) else {
        return (None, None);
    };
    let mut named = None;
    for (at, (known, known_value)) in STATIC.iter().enumerate().skip(start.into()) {
        if known.as_bytes() == name {
            named = named.or(Some(at + 1));
            if known_value.as_bytes() == value {
                return (named, Some(at + 1));
            }
        } else if named.is_some() || known.as_bytes()[0] != name[0] {
            break;
        }
    }
    (named, None)
}

/// A dynamic table. The encoder and the decoder each keep their own kind of entry.
#[derive(Debug)]
pub(super) struct Table<E> {
    /// The newest first, each with its size.
    entries: VecDeque<(E, usize)>,
    size: usize,
    capacity: usize,
}

impl<E> Table<E> {
    pub(super) fn new(capacity: usize) -> Self {
        Self { entries: VecDeque::new(), size: 0, capacity }
    }

    pub(super) fn capacity(&self) -> usize {
        self.capacity
    }

    pub(super) fn resize(&mut self, capacity: usize) {
        self.capacity = capacity;
        self.evict();
    }

    /// A field that is larger than the table empties it (section 4.4).
    pub(super) fn insert(&mut self, entry: E, size: usize) {
        self.size += size;
        self.entries.push_front((entry, size));
        self.evict();
    }

    fn evict(&mut self) {
        while let Some((_, size)) = self.entries.pop_back_if(|_| self.size > self.capacity) {
            self.size -= size;
        }
    }

    /// The entry that has `age` newer ones.
    pub(super) fn get(&self, age: usize) -> Option<&E> {
        self.entries.get(age).map(|(entry, _)| entry)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &E> {
        self.entries.iter().map(|(entry, _)| entry)
    }
}
