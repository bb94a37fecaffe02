//! The values of one session, and the record that they are stored as.

use std::cell::RefCell;
use std::fmt;
use std::rc::Rc;

use serde_core::Serialize;
use serde_core::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use super::SessionError;
use crate::web::Result;

/// The format of a record: `{"version":1,"values":{…}}`.
const VERSION: u64 = 1;

/// The values that are kept for one client, from [`Request::session`](crate::web::Request::session).
///
/// Changes are saved before the response's head is sent. Of two requests that change one session
/// at the same time, the later to finish wins.
#[derive(Clone, Default)]
pub struct Session(pub(super) Rc<RefCell<State>>);

#[derive(Default)]
pub(super) struct State {
    /// The id that it was loaded by.
    pub(super) id: Option<String>,
    pub(super) values: Map<String, Value>,
    pub(super) changed: bool,
    pub(super) renews: bool,
}

impl State {
    /// A record that is not one of ours gives no session.
    pub(super) fn decode(id: String, record: &[u8]) -> Result<Self, SessionError> {
        let mut record: Map<_, _> = serde_json::from_slice(record).unwrap_or_default();
        match (record.get("version").and_then(Value::as_u64), record.remove("values")) {
            (Some(VERSION), Some(Value::Object(values))) => {
                Ok(Self { id: Some(id), values, ..Self::default() })
            }
            (Some(VERSION) | None, _) => {
                tracing::warn!("a session's record is damaged, and is ignored");
                Ok(Self::default())
            }
            (Some(other), _) => Err(SessionError::UnknownVersion(other)),
        }
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        json!({ "version": VERSION, "values": self.values }).to_string().into()
    }
}

impl Session {
    /// The value of `key`, if there is one and it is a `T`.
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        T::deserialize(self.0.borrow().values.get(key)?).ok()
    }

    /// Sets `key`. The first value is what starts a session.
    ///
    /// # Errors
    /// 500 if `value` cannot be written as JSON.
    pub fn insert(&self, key: &str, value: impl Serialize) -> Result<()> {
        let (value, mut state) = (serde_json::to_value(value)?, self.0.borrow_mut());
        state.changed |= state.values.get(key) != Some(&value);
        state.values.insert(key.into(), value);
        Ok(())
    }

    /// Removes `key`. A session with no values ends.
    pub fn remove(&self, key: &str) {
        let mut state = self.0.borrow_mut();
        state.changed |= state.values.remove(key).is_some();
    }

    /// Moves the values to a new id. Do this at a login, so that an id which someone else has
    /// planted or seen gains nothing.
    pub fn renew(&self) {
        self.0.borrow_mut().renews = true;
    }

    /// Ends the session, as at a logout. Any value that is set afterwards starts a new one.
    pub fn destroy(&self) {
        self.0.borrow_mut().values.clear();
        self.renew();
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.borrow().values.keys()).finish()
    }
}
