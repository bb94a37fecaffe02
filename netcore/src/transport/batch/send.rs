//! Sending a batch, in which a run of like datagrams goes through the system's stack as one.

use std::io::{self, IoSlice};
use std::os::fd::AsRawFd;
use std::{iter, mem};

use socket2::{SockAddr, Socket};

use super::control::Control;
use super::source;
use crate::transport::system::get_int;
use crate::transport::udp::Parcel;

/// What every Linux that has segmentation takes in one run.
const RUN_DATAGRAMS: usize = 64;
/// A run must fit in one IP packet, with any options.
const RUN_BYTES: usize = 65_000;

pub(in crate::transport) struct Sender {
    /// Longer datagrams are not put in runs. It falls as the system refuses them.
    longest_segment: usize,
}

impl Sender {
    /// A system that does not know the option would ignore our message, and send a run as one
    /// datagram. A length that the user has set is left to apply.
    pub(in crate::transport) fn new(socket: &Socket) -> Self {
        let segments = matches!(get_int(socket, libc::SOL_UDP, libc::UDP_SEGMENT), Ok(0));
        Self { longest_segment: if segments { RUN_BYTES / 2 } else { 0 } }
    }

    /// Sends at least one of `parcels`, in order, and returns how many. An error is that of the
    /// first. The system drops that of a later one, which meets it again when it comes first; and
    /// if it was a report of ICMP, sending on provokes another.
    pub(in crate::transport) fn send(
        &mut self,
        socket: &Socket,
        parcels: &[Parcel<'_>],
    ) -> io::Result<usize> {
        if let [Parcel { data, to, from: None }] = *parcels {
            let to = to.map(SockAddr::from);
            return to.map_or_else(|| socket.send(data), |to| socket.send_to(data, &to)).map(|_| 1);
        }
        let error = match send_runs(socket, parcels, self.longest_segment) {
            Err(error) => error,
            sent => return sent,
        };
        let run = runs(parcels, self.longest_segment).next().unwrap_or_default();
        let longest_segment = match (run, error.raw_os_error()) {
            // Segments cannot be fragmented, so each must fit the path.
            ([first, _, ..], Some(libc::EINVAL | libc::EMSGSIZE)) => first.data.len() - 1,
            // The device, or IPsec, takes none.
            ([_, _, ..], Some(libc::EIO)) => 0,
            _ => return Err(error),
        };
        // If they fail one by one too, segmentation was not the cause.
        let sent = send_runs(socket, run, 0)?;
        self.longest_segment = longest_segment;
        Ok(sent)
    }
}

fn runs<'a>(
    mut parcels: &'a [Parcel<'a>],
    longest_segment: usize,
) -> impl Iterator<Item = &'a [Parcel<'a>]> {
    iter::from_fn(move || parcels.split_off(..run_length(parcels, longest_segment)?))
}

/// How many parcels in front make a run: they have one route and one length, but for a shorter
/// last one, and none is empty.
fn run_length(parcels: &[Parcel<'_>], longest_segment: usize) -> Option<usize> {
    let (first, rest) = parcels.split_first()?;
    let length = first.data.len();
    if !(1..=longest_segment).contains(&length) {
        return Some(1);
    }
    let fits = |(before, next): &(&Parcel<'_>, &Parcel<'_>)| {
        (next.to, next.from) == (first.to, first.from)
            && before.data.len() == length
            && (1..=length).contains(&next.data.len())
    };
    let most = RUN_DATAGRAMS.min(RUN_BYTES / length);
    Some(1 + parcels.iter().zip(rest).take(most - 1).take_while(fits).count())
}

/// What the header of a run points at, beside its payloads.
struct Envelope {
    to: Option<SockAddr>,
    control: Control,
    datagrams: usize,
}

impl Envelope {
    fn new(run: &[Parcel<'_>]) -> Self {
        let (Parcel { data, to, from }, mut control) = (run[0], Control::new());
        if let Some(own) = from {
            source::encode(own, &mut control);
        }
        if run.len() > 1 {
            let length = (data.len() as u16).to_ne_bytes();
            control.add(libc::SOL_UDP, libc::UDP_SEGMENT, length.len()).copy_from_slice(&length);
        }
        Self { to: to.map(SockAddr::from), control, datagrams: run.len() }
    }

    #[allow(unsafe_code)]
    fn header(&self, payloads: &[IoSlice<'_>]) -> libc::mmsghdr {
        // SAFETY: it is made of integers and pointers, for which zeros are valid.
        let mut header: libc::msghdr = unsafe { mem::zeroed() };
        if let Some(to) = &self.to {
            (header.msg_name, header.msg_namelen) = (to.as_ptr().cast_mut().cast(), to.len());
        }
        // An `IoSlice` has the layout of an `iovec`.
        header.msg_iov = payloads.as_ptr().cast_mut().cast();
        header.msg_iovlen = payloads.len() as _;
        header.msg_control = self.control.as_bytes().as_ptr().cast_mut().cast();
        header.msg_controllen = self.control.as_bytes().len() as _;
        libc::mmsghdr { msg_hdr: header, msg_len: 0 }
    }
}

#[allow(unsafe_code)]
fn send_runs(socket: &Socket, parcels: &[Parcel<'_>], longest_segment: usize) -> io::Result<usize> {
    let envelopes: Vec<_> = runs(parcels, longest_segment).map(Envelope::new).collect();
    let payloads: Vec<_> = parcels.iter().map(|parcel| IoSlice::new(parcel.data)).collect();
    let mut rest = &payloads[..];
    let header = |run: &Envelope| run.header(rest.split_off(..run.datagrams).unwrap_or_default());
    let mut headers: Vec<_> = envelopes.iter().map(header).collect();
    // SAFETY: each header points into `envelopes` and `payloads`, which the call only reads.
    let sent =
        unsafe { libc::sendmmsg(socket.as_raw_fd(), headers.as_mut_ptr(), headers.len() as _, 0) };
    let sent = usize::try_from(sent).map_err(|_| io::Error::last_os_error())?;
    Ok(envelopes[..sent].iter().map(|run| run.datagrams).sum())
}

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;

    use super::*;
    use crate::transport::system::set_int;

    /// The lengths of the runs of datagrams with these ports and lengths.
    fn lengths(datagrams: &[(u16, usize)], longest_segment: usize) -> Vec<usize> {
        let parcel = |&(port, length): &(u16, usize)| Parcel {
            data: &[0; RUN_BYTES][..length],
            to: Some(([127, 0, 0, 1], port).into()),
            from: None,
        };
        let parcels: Vec<_> = datagrams.iter().map(parcel).collect();
        runs(&parcels, longest_segment).map(<[_]>::len).collect()
    }

    #[test]
    fn a_run_ends_at_another_peer_another_length_or_a_limit() {
        assert_eq!(lengths(&[(1, 9), (1, 9), (2, 9)], 9), [2, 1]);
        assert_eq!(lengths(&[(1, 9), (1, 5), (1, 5), (1, 9)], 9), [2, 1, 1]);
        assert_eq!(lengths(&[(1, 9), (1, 0), (1, 0)], 9), [1, 1, 1]);
        assert_eq!(lengths(&[(1, 9), (1, 9)], 8), [1, 1]);
        assert_eq!(lengths(&[(1, 1); 70], 9), [64, 6]);
        assert_eq!(lengths(&[(1, 30_000); 3], 30_000), [2, 1]);
    }

    /// Sends four datagrams of `length` bytes in one call. Returns the limit that this leaves.
    fn send_run(
        socket: UdpSocket,
        (level, option, value): (i32, i32, i32),
        length: usize,
    ) -> usize {
        let (own, socket) = (socket.local_addr().unwrap(), Socket::from(socket));
        let peer = UdpSocket::bind((own.ip(), 0)).unwrap();
        set_int(&socket, level, option, value).unwrap();
        let (data, mut sender) = (vec![7; length], Sender::new(&socket));
        let parcel = Parcel { data: &data, to: peer.local_addr().ok(), from: Some(own.ip()) };
        assert_eq!(sender.send(&socket, &[parcel; 4]).unwrap(), 4);
        for _ in 0..4 {
            assert_eq!(peer.recv(&mut [0; 4096]).unwrap(), length);
        }
        sender.longest_segment
    }

    #[test]
    fn a_run_that_the_system_refuses_goes_as_single_datagrams() {
        // Segments need checksums.
        let socket = || UdpSocket::bind("127.0.0.1:0").unwrap();
        assert!(send_run(socket(), (libc::SOL_SOCKET, libc::SO_NO_CHECK, 1), 100) < 100);
        assert!(send_run(socket(), (libc::SOL_SOCKET, libc::SO_NO_CHECK, 0), 100) >= 100);
    }

    #[test]
    fn datagrams_too_long_for_the_path_are_fragmented() {
        let Ok(socket) = UdpSocket::bind("[::1]:0") else { return eprintln!("skipped: no IPv6") };
        assert_eq!(send_run(socket, (libc::IPPROTO_IPV6, libc::IPV6_MTU, 1280), 3000), 2999);
    }
}
