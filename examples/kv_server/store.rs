//! The keys and values, and what each command does to them.

use std::collections::HashMap;

use netcore::Bytes;

use crate::resp::{Command, Reply};

/// What an entry costs beside its key and value.
const ENTRY_OVERHEAD: usize = 128;

pub struct Store {
    entries: HashMap<Box<[u8]>, Bytes>,
    free_bytes: usize,
}

fn cost(key: &[u8], value: &[u8]) -> usize {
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

    pub fn execute(&mut self, command: &Command) -> Result<Reply, String> {
        let mut words = command.words();
        let name = words.next().ok_or("ERR empty command")?;
        let is = |known: &str| name.eq_ignore_ascii_case(known.as_bytes());
        Ok(match (words.next(), words.next(), words.next()) {
            (Some(key), None, _) if is("get") => Reply::Value(self.entries.get(key).cloned()),
            (Some(key), Some(value), None) if is("set") => {
                self.set(key, value).map(|()| Reply::Ok)?
            }
            (_, _, Some(_)) if is("set") => return Err("ERR SET takes no options here".into()),
            (Some(key), None, _) if is("incr") => Reply::Integer(self.increment(key)?),
            (Some(_), ..) if is("del") => {
                Reply::Integer(command.words().skip(1).map(|key| self.delete(key)).sum())
            }
            (None, ..) if is("ping") => Reply::Pong,
            (Some(text), None, _) if is("ping") || is("echo") => {
                Reply::Value(Some(Bytes::copy_from_slice(text)))
            }
            // redis-benchmark asks for some settings first. None is set.
            (Some(verb), Some(setting), None)
                if is("config") && verb.eq_ignore_ascii_case(b"get") =>
            {
                Reply::List(vec![Bytes::copy_from_slice(setting), Bytes::new()])
            }
            _ if ["ping", "echo", "get", "set", "del", "incr"].into_iter().any(is) => {
                return Err(format!("ERR wrong number of arguments for {} command", quoted(name)));
            }
            _ => return Err(format!("ERR unknown command {}", quoted(name))),
        })
    }

    fn set(&mut self, key: &[u8], value: &[u8]) -> Result<(), String> {
        let old = self.entries.get_mut(key);
        let available = self.free_bytes + old.as_ref().map_or(0, |old| cost(key, old));
        let left = available.checked_sub(cost(key, value));
        self.free_bytes = left.ok_or("OOM the store is full: delete keys, or raise --max-bytes")?;
        let value = Bytes::copy_from_slice(value);
        match old {
            Some(old) => *old = value,
            None => _ = self.entries.insert(key.into(), value),
        }
        Ok(())
    }

    fn delete(&mut self, key: &[u8]) -> i64 {
        self.entries.remove(key).map(|old| self.free_bytes += cost(key, &old)).is_some().into()
    }

    fn increment(&mut self, key: &[u8]) -> Result<i64, String> {
        let parse = |text: &Bytes| str::from_utf8(text).ok()?.parse::<i64>().ok();
        let next = self.entries.get(key).map_or(Some(0), parse).and_then(|n| n.checked_add(1));
        let next = next.ok_or("ERR value is not an integer or out of range")?;
        self.set(key, next.to_string().as_bytes())?;
        Ok(next)
    }
}
