//! A UDP relay on the loopback interface for one client, which loses packets as a poor link does.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

pub struct Relay {
    pub address: SocketAddr,
    lost: Arc<AtomicUsize>,
}

impl Relay {
    /// It loses three packets in a hundred each way, and ends when it is dropped.
    pub fn lossy(server: SocketAddr) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
        let this = Self { address: socket.local_addr().unwrap(), lost: Arc::default() };
        let lost = Arc::downgrade(&this.lost);
        thread::spawn(move || {
            let (mut packet, mut client, mut luck) = ([0; 2048], None, 1u64);
            while let Some(lost) = lost.upgrade() {
                let Ok((length, from)) = socket.recv_from(&mut packet) else { continue };
                let to =
                    if from == server { client } else { Some((client = Some(from), server).1) };
                luck = luck.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
                match to {
                    Some(to) if (luck >> 33) % 100 >= 3 => {
                        _ = socket.send_to(&packet[..length], to)
                    }
                    _ => _ = lost.fetch_add(1, Ordering::Relaxed),
                }
            }
        });
        this
    }

    pub fn lost(&self) -> usize {
        self.lost.load(Ordering::Relaxed)
    }
}
