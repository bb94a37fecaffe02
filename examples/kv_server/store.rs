//! The keys and values, and what each command does to them.

use std::collections::HashMap;

use netcore::Bytes;

use crate::resp::{Command, Reply};

/// What an entry costs beside its key and value.
const ENTRY_OVERHEAD: usize = 128;

pub struct Store {
    entries: HashMap<Bytes, Bytes>,
    free_bytes: usize,
}

fn cost(key: &Bytes, value: &Bytes) -> usize {
    key.len() + value.len() + ENTRY_OVERHEAD
}

/// Escaped, so that a name cannot end the line of the error that quotes it.
fn quoted(name: &[u8]) -> String {
    format!("'{}'", name[..name.len().min(64)].escape_ascii())
}

impl Store {
    pub fn new(max_bytes: usize) -> Self {
        Self { entries: HashMap::new(), free_bytes: max_bytes }
    }

    pub fn execute(&mut self, Command(words): &Command) -> Result<Reply, String> {
        let (name, arguments) = words.split_first().ok_or("ERR empty command")?;
        Ok(match (&name.to_ascii_lowercase()[..], arguments) {
            (b"ping", []) => Reply::Status("PONG"),
            (b"ping" | b"echo", [text]) => Reply::Value(Some(text.clone())),
            (b"get", [key]) => Reply::Value(self.entries.get(key).cloned()),
            (b"set", [key, value]) => self.set(key, value.clone()).map(|()| Reply::Status("OK"))?,
            (b"set", [_, _, ..]) => return Err("ERR SET takes no options here".into()),
            (b"del", [_, ..]) => Reply::Integer(arguments.iter().map(|key| self.delete(key)).sum()),
            (b"incr", [key]) => Reply::Integer(self.increment(key)?),
            // redis-benchmark asks for some settings first. None is set.
            (b"config", [verb, setting]) if verb.eq_ignore_ascii_case(b"get") => {
                Reply::List(vec![setting.clone(), Bytes::new()])
            }
            (b"ping" | b"echo" | b"get" | b"set" | b"del" | b"incr", _) => {
                return Err(format!("ERR wrong number of arguments for {} command", quoted(name)));
            }
            _ => return Err(format!("ERR unknown command {}", quoted(name))),
        })
    }

    fn set(&mut self, key: &Bytes, value: Bytes) -> Result<(), String> {
        let available = self.free_bytes + self.entries.get(key).map_or(0, |old| cost(key, old));
        let left = available.checked_sub(cost(key, &value));
        self.free_bytes = left.ok_or("OOM the store is full: delete keys, or raise --max-bytes")?;
        self.entries.insert(key.clone(), value);
        Ok(())
    }

    fn delete(&mut self, key: &Bytes) -> i64 {
        self.entries.remove(key).map(|old| self.free_bytes += cost(key, &old)).is_some().into()
    }

    fn increment(&mut self, key: &Bytes) -> Result<i64, String> {
        let parse = |text: &Bytes| str::from_utf8(text).ok()?.parse::<i64>().ok();
        let next = self.entries.get(key).map_or(Some(0), parse).and_then(|n| n.checked_add(1));
        let next = next.ok_or("ERR value is not an integer or out of range")?;
        self.set(key, next.to_string().into())?;
        Ok(next)
    }
}
