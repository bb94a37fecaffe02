//! Receiving a batch, and taking apart the datagrams that the system has merged.

use std::collections::VecDeque;
use std::os::fd::AsRawFd;
use std::{io, mem, ptr, slice};

use bytes::Bytes;
use socket2::{SockAddr, SockAddrStorage, Socket};

use super::{control, source};
use crate::transport::Datagram;
use crate::transport::system::{ip_sender, set_int};

const SLOTS: usize = 32;
/// More than the largest datagram. A power of two would put every slot in one set of the cache.
const SLOT_BYTES: usize = (64 << 10) + 192;

/// Lets the system hand over a run of datagrams from one peer as one, if it can.
pub(in crate::transport) fn allow_merging(socket: &Socket) {
    let _ = set_int(socket, libc::SOL_UDP, libc::UDP_GRO, 1);
}

/// What comes with a datagram. The control messages have room for all that a user may turn on,
/// since without the one that tells of a merger the boundaries would be lost.
#[repr(C, align(8))]
struct Envelope {
    control: [u8; 512],
    sender: SockAddrStorage,
}

/// Where a loop's datagrams land. Only the pages that they reach take memory.
#[derive(Default)]
pub(in crate::transport) struct Slots {
    payloads: Vec<u8>,
    envelopes: Vec<Envelope>,
}

impl Slots {
    /// Reads once, at most `most` slots, and appends the datagrams to `queue`. Returns whether the
    /// socket had no more.
    #[allow(unsafe_code)]
    pub(in crate::transport) fn receive(
        &mut self,
        socket: &Socket,
        most: usize,
        queue: &mut VecDeque<Datagram>,
    ) -> io::Result<bool> {
        let most = most.min(SLOTS);
        self.payloads.reserve_exact(SLOTS * SLOT_BYTES);
        let empty = || Envelope { control: [0; _], sender: SockAddrStorage::zeroed() };
        self.envelopes.resize_with(SLOTS, empty);

        // SAFETY: both are made of integers and pointers, for which zeros are valid.
        let (mut headers, mut spaces): ([libc::mmsghdr; SLOTS], [libc::iovec; SLOTS]) =
            unsafe { mem::zeroed() };
        let payloads = self.payloads.spare_capacity_mut().chunks_exact_mut(SLOT_BYTES);
        let slots = payloads.zip(&mut self.envelopes).zip(&mut spaces).zip(&mut headers);
        for (((payload, envelope), space), libc::mmsghdr { msg_hdr: header, .. }) in slots {
            (space.iov_base, space.iov_len) = (payload.as_mut_ptr().cast(), payload.len());
            (header.msg_iov, header.msg_iovlen) = (space, 1);
            header.msg_namelen = envelope.sender.size_of();
            header.msg_name = (&raw mut envelope.sender).cast();
            header.msg_controllen = envelope.control.len() as _;
            header.msg_control = envelope.control.as_mut_ptr().cast();
        }
        // SAFETY: each header points at memory of the stated sizes, which outlives the call.
        let count = unsafe {
            libc::recvmmsg(socket.as_raw_fd(), headers.as_mut_ptr(), most as _, 0, ptr::null_mut())
        };
        let count = usize::try_from(count).map_err(|_| io::Error::last_os_error())?;

        for ((header, space), envelope) in
            headers[..count].iter().zip(&spaces).zip(&mut self.envelopes)
        {
            let sender = mem::replace(&mut envelope.sender, SockAddrStorage::zeroed());
            // SAFETY: the call has stored an address of that length. Without MSG_TRUNC, `msg_len`
            // is how many bytes it has initialized at the start of the slot.
            let (sender, payload) = unsafe {
                let payload = slice::from_raw_parts(space.iov_base.cast(), header.msg_len as usize);
                (SockAddr::new(sender, header.msg_hdr.msg_namelen), payload)
            };
            let control = &envelope.control[..header.msg_hdr.msg_controllen as _];
            let (peer, own) = (ip_sender(&sender)?, source::parse(control));
            let datagram = |data| Datagram::received(Bytes::copy_from_slice(data), peer, own);
            match segment_length(control) {
                Some(length) => queue.extend(payload.chunks(length).map(datagram)),
                None => queue.push_back(datagram(payload)),
            }
        }
        Ok(count < most)
    }
}

/// The length of each datagram of a merged run. The last may be shorter.
fn segment_length(control: &[u8]) -> Option<usize> {
    let (.., data) = control::messages(control)
        .find(|(level, kind, _)| (*level, *kind) == (libc::SOL_UDP, libc::UDP_GRO))?;
    usize::try_from(i32::from_ne_bytes(*data.first_chunk()?)).ok().filter(|length| *length > 0)
}
