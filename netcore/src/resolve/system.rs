//! The system's resolver, which blocks, on threads of its own.

use std::collections::HashMap;
use std::future::poll_fn;
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;

use super::Lookup;
use crate::future::Latch;
use crate::task::BlockingPool;

const THREADS: usize = 64;
const WAITING_NAMES: usize = 16_384;

type Answer = Latch<io::Result<Vec<SocketAddr>>>;

/// Asks the system (`getaddrinfo`) for the addresses of `name`. It works on any thread or runtime.
///
/// Those who ask for one name at the same time share one look-up, and nothing is kept after it.
/// Up to 64 names are looked up at once, on threads that do nothing else, and 16,384 may wait.
pub fn system(name: &str, port: u16) -> Lookup {
    static SYSTEM: LazyLock<Arc<Lookups>> = LazyLock::new(Lookups::new);
    #[cfg(feature = "simulation")]
    if let Some(host) = crate::transport::simulated::Station::current() {
        return Box::pin(std::future::ready(host.look_up(name, port)));
    }
    SYSTEM.share(name, port, |name| Ok((name, 0).to_socket_addrs()?.collect()))
}

struct Lookups {
    threads: BlockingPool,
    underway: Mutex<HashMap<String, Arc<Answer>>>,
}

impl Lookups {
    fn new() -> Arc<Self> {
        let threads = BlockingPool::new(THREADS, WAITING_NAMES);
        Arc::new(Self { threads, underway: Mutex::default() })
    }

    /// Waits for the look-up of `name`, which is made by `find` unless one is underway.
    fn share(
        self: &Arc<Self>,
        name: &str,
        port: u16,
        find: impl FnOnce(&str) -> io::Result<Vec<SocketAddr>> + Send + 'static,
    ) -> Lookup {
        let (name, fresh) = (name.to_ascii_lowercase(), Arc::new(Answer::new()));
        let answer = self.underway.lock().entry(name.clone()).or_insert(fresh.clone()).clone();
        if Arc::ptr_eq(&answer, &fresh) {
            let mut duty = Duty { lookups: self.clone(), name, found: None };
            self.threads.run(move || duty.fulfil(find));
        }
        Box::pin(poll_fn(move |cx| {
            answer.poll(cx.waker(), |found| match found {
                Ok(addresses) => {
                    let mut addresses = addresses.clone();
                    addresses.iter_mut().for_each(|address| address.set_port(port));
                    Ok(addresses)
                }
                Err(error) => Err(io::Error::new(error.kind(), error.to_string())),
            })
        }))
    }
}

/// Answers those who wait for a name when it is dropped, even if no thread took it on.
struct Duty {
    lookups: Arc<Lookups>,
    name: String,
    found: Option<io::Result<Vec<SocketAddr>>>,
}

impl Duty {
    fn fulfil(&mut self, find: impl FnOnce(&str) -> io::Result<Vec<SocketAddr>>) {
        self.found = Some(find(&self.name));
    }
}

impl Drop for Duty {
    fn drop(&mut self) {
        let answer = self.lookups.underway.lock().remove(&self.name);
        let refused = || Err(io::Error::other("no thread is free to look the name up"));
        if let Some(answer) = answer {
            answer.set(self.found.take().unwrap_or_else(refused));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;
    use crate::future::block_on;

    #[test]
    fn those_who_ask_for_a_name_at_once_share_a_look_up_and_later_ones_do_not() {
        let (lookups, (release, gate)) = (Lookups::new(), mpsc::channel::<()>());
        let at = |last: u8, port| vec![SocketAddr::from(([127, 0, 0, last], port))];
        let found = |lookup| block_on::<Lookup>(lookup, None).unwrap().unwrap();
        let first = lookups.share("a.test", 80, move |_| {
            gate.recv().unwrap();
            Ok(at(1, 0))
        });
        let second = lookups.share("A.test", 443, move |_| Ok(at(2, 0)));
        assert_eq!(found(lookups.share("b.test", 80, move |_| Ok(at(3, 0)))), at(3, 80));
        release.send(()).unwrap();
        assert_eq!([first, second].map(found), [at(1, 80), at(1, 443)]);
        assert_eq!(found(lookups.share("a.test", 80, move |_| Ok(at(4, 0)))), at(4, 80));
    }
}
