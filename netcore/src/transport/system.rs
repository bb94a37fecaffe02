//! Creating and configuring sockets, translating their addresses, and the calls that socket2 lacks.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use socket2::{Domain, SockAddr, Socket, TcpKeepalive, Type};

use super::{Ends, PeerCredentials};
use crate::address::Address;
use crate::contain;
use crate::options::ChannelOptions;

/// A write to a closed connection must be an error, not a signal.
#[cfg(not(target_vendor = "apple"))]
pub(super) const SEND_FLAGS: libc::c_int = libc::MSG_NOSIGNAL;
/// socket2 sets `SO_NOSIGPIPE` there.
#[cfg(target_vendor = "apple")]
pub(super) const SEND_FLAGS: libc::c_int = 0;

pub(super) fn invalid(reason: &'static str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, reason)
}

pub(super) fn raw_address(address: &Address) -> io::Result<SockAddr> {
    match address {
        Address::Ip(address) => Ok((*address).into()),
        Address::Unix(path) => SockAddr::unix(path),
        Address::Host(..) => {
            Err(invalid("the local address must be an IP address, not a host name"))
        }
        Address::Local(_) => Err(invalid("an in-process address cannot be used with a socket")),
    }
}

/// `None` for a Unix socket that has no name.
pub(crate) fn address_of(raw: &SockAddr) -> Option<Address> {
    let in_no_file = |name: &[u8]| Address::unix(OsStr::from_bytes(&[&[0], name].concat()));
    match raw.as_socket() {
        Some(address) => Some(address.into()),
        None => {
            raw.as_pathname().map(Address::unix).or(raw.as_abstract_namespace().map(in_no_file))
        }
    }
}

pub(super) fn ip_sender(raw: &SockAddr) -> io::Result<SocketAddr> {
    let sender = address_of(raw).as_ref().and_then(Address::socket_addr);
    sender.ok_or_else(|| invalid("a datagram has no IP sender"))
}

pub(super) fn ends(socket: &Socket) -> Ends {
    let known = |raw: io::Result<SockAddr>| address_of(&raw.ok()?);
    Ends { local: known(socket.local_addr()), peer: known(socket.peer_addr()) }
}

/// A non-blocking socket with the options that must be set before it is bound.
pub(super) fn open(domain: Domain, kind: Type, options: &ChannelOptions) -> io::Result<Socket> {
    let socket = Socket::new(domain, kind, None)?;
    socket.set_nonblocking(true)?;
    if domain != Domain::UNIX {
        if let Some(on) = options.reuse_address {
            socket.set_reuse_address(on)?;
        }
        if options.reuse_port {
            socket.set_reuse_port(true)?;
        }
    }
    if let (Domain::IPV6, Some(on)) = (domain, options.ipv6_only) {
        socket.set_only_v6(on)?;
    }
    set_buffer_sizes(&socket, options)?;
    Ok(socket)
}

pub(super) fn set_buffer_sizes(socket: &Socket, options: &ChannelOptions) -> io::Result<()> {
    let fits = |bytes: usize| bytes.min(i32::MAX as usize);
    options.send_buffer_size.map_or(Ok(()), |bytes| socket.set_send_buffer_size(fits(bytes)))?;
    options.receive_buffer_size.map_or(Ok(()), |bytes| socket.set_recv_buffer_size(fits(bytes)))
}

/// Readies a socket that came from elsewhere as one of ours is, and returns its address.
pub(super) fn take_over(socket: &Socket) -> io::Result<SockAddr> {
    let local = socket.local_addr()?;
    socket.set_nonblocking(true)?;
    socket.set_cloexec(true)?;
    forbid_blocking_close(socket)?;
    Ok(local)
}

/// All the options of a connection, one of whose ends is `end`.
pub(super) fn set_stream_options(
    socket: &Socket,
    end: &SockAddr,
    options: &ChannelOptions,
) -> io::Result<()> {
    set_buffer_sizes(socket, options)?;
    if end.is_unix() { Ok(()) } else { set_tcp_options(socket, end.is_ipv6(), options) }
}

pub(super) fn set_tcp_options(
    socket: &Socket,
    ipv6: bool,
    options: &ChannelOptions,
) -> io::Result<()> {
    socket.set_tcp_nodelay(options.no_delay)?;
    if let Some(idle) = options.keep_alive {
        let mut probes = TcpKeepalive::new().with_time(idle);
        if let Some(interval) = options.keep_alive_interval {
            probes = probes.with_interval(interval);
        }
        if let Some(count) = options.keep_alive_count {
            probes = probes.with_retries(count);
        }
        socket.set_tcp_keepalive(&probes)?;
    }
    #[cfg(any(target_os = "linux", target_os = "android"))]
    {
        options.user_timeout.map_or(Ok(()), |limit| socket.set_tcp_user_timeout(Some(limit)))?;
        options
            .not_sent_low_watermark
            .map_or(Ok(()), |bytes| socket.set_tcp_notsent_lowat(bytes))?;
    }
    set_type_of_service(socket, ipv6, options)?;
    // With any other time close(2) would block, so the channel does that waiting itself.
    let resets = options.linger.filter(Duration::is_zero);
    resets.map_or(Ok(()), |zero| socket.set_linger(Some(zero)))
}

pub(super) fn set_type_of_service(
    socket: &Socket,
    ipv6: bool,
    options: &ChannelOptions,
) -> io::Result<()> {
    let Some(class) = options.type_of_service.map(u32::from) else { return Ok(()) };
    if !ipv6 {
        return socket.set_tos_v4(class);
    }
    // For its IPv4 peers, on the systems that take it.
    let _ = socket.set_tos_v4(class);
    socket.set_tclass_v6(class)
}

/// Runs the user's own [setup](ChannelOptions::configure_socket).
pub(super) fn configure(socket: &Socket, options: &ChannelOptions) -> io::Result<()> {
    let Some(setup) = &options.setup else { return Ok(()) };
    contain::catch(|| setup.run(socket.as_fd()))??;
    forbid_blocking_close(socket)
}

/// With a linger time, close(2) blocks even on a non-blocking socket.
pub(super) fn forbid_blocking_close(socket: &Socket) -> io::Result<()> {
    match socket.linger()? {
        Some(time) if !time.is_zero() => socket.set_linger(None),
        _ => Ok(()),
    }
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
pub(super) fn set_int(socket: &Socket, level: i32, name: i32, value: i32) -> io::Result<()> {
    let (pointer, size) = ((&raw const value).cast(), size_of_val(&value) as libc::socklen_t);
    // SAFETY: setsockopt(2) reads `size` bytes through the pointer, and keeps nothing.
    match unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, pointer, size) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
pub(super) fn get_int(socket: &Socket, level: i32, name: i32) -> io::Result<i32> {
    let mut value = 0;
    let (pointer, mut size) = ((&raw mut value).cast(), size_of_val(&value) as libc::socklen_t);
    // SAFETY: getsockopt(2) stores at most `size` bytes through the pointer, and keeps nothing.
    match unsafe { libc::getsockopt(socket.as_raw_fd(), level, name, pointer, &raw mut size) } {
        0 => Ok(value),
        _ => Err(io::Error::last_os_error()),
    }
}

/// How much of a TCP stream the peer has yet to acknowledge, where the system tells. Linux keeps
/// the count after a reset.
#[allow(unsafe_code)]
pub(super) fn unacknowledged(socket: &Socket) -> u64 {
    let mut bytes: libc::c_int = 0;
    #[cfg(any(target_os = "linux", target_os = "android"))]
    // SAFETY: SIOCOUTQ, which is TIOCOUTQ, stores one int through the pointer (tcp(7)).
    unsafe {
        libc::ioctl(socket.as_raw_fd(), libc::TIOCOUTQ, &raw mut bytes);
    }
    bytes.max(0) as u64
}

#[cfg(any(target_os = "linux", target_os = "android"))]
#[allow(unsafe_code)]
pub(super) fn peer_credentials(socket: &Socket) -> Option<PeerCredentials> {
    let mut found = libc::ucred { pid: 0, uid: 0, gid: 0 };
    let (pointer, mut size) = ((&raw mut found).cast(), size_of_val(&found) as libc::socklen_t);
    // SAFETY: SO_PEERCRED stores one `ucred`, of at most `size` bytes, through the pointer (unix(7)).
    let status = unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_PEERCRED,
            pointer,
            &raw mut size,
        )
    };
    let pid = u32::try_from(found.pid).ok().filter(|pid| *pid != 0);
    (status == 0).then_some(PeerCredentials { uid: found.uid, gid: found.gid, pid })
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
pub(super) fn peer_credentials(_: &Socket) -> Option<PeerCredentials> {
    None
}

/// Whether the end of a TCP peer's output has arrived, read or not, where the system tells. It still
/// does after a reset, when a read gives 0 either way: `TCP_INQ` counts that end as one more byte
/// to read, and `FIONREAD` does not.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
pub(super) fn has_peer_finished(socket: &Socket) -> Option<bool> {
    #[repr(C)]
    struct Hint(libc::cmsghdr, libc::c_int);

    set_int(socket, libc::IPPROTO_TCP, libc::TCP_INQ, 1).ok()?;
    // SAFETY: both consist of numbers and raw pointers, which may be zero.
    let (mut header, mut hint): (libc::msghdr, Hint) = unsafe { std::mem::zeroed() };
    let (mut byte, mut unread): (u8, libc::c_int) = (0, 0);
    let mut slice = libc::iovec { iov_base: (&raw mut byte).cast(), iov_len: 1 };
    (header.msg_iov, header.msg_iovlen) = (&raw mut slice, 1);
    (header.msg_control, header.msg_controllen) = ((&raw mut hint).cast(), size_of::<Hint>() as _);
    // SAFETY: recvmsg(2) stores no more than the header says of each place, and FIONREAD one int.
    let has_answered = unsafe {
        libc::recvmsg(socket.as_raw_fd(), &raw mut header, libc::MSG_PEEK) >= 0
            && libc::ioctl(socket.as_raw_fd(), libc::FIONREAD, &raw mut unread) == 0
    };
    let is_hint = (hint.0.cmsg_level, hint.0.cmsg_type) == (libc::IPPROTO_TCP, libc::TCP_CM_INQ);
    (has_answered && is_hint).then_some(hint.1 > unread)
}

#[cfg(not(target_os = "linux"))]
pub(super) fn has_peer_finished(_: &Socket) -> Option<bool> {
    None
}

/// Moves at most `length` bytes without blocking. One of the two is a pipe.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
pub(super) fn splice(from: BorrowedFd<'_>, to: BorrowedFd<'_>, length: usize) -> io::Result<usize> {
    let (from, to, none) = (from.as_raw_fd(), to.as_raw_fd(), std::ptr::null_mut());
    // SAFETY: with no offsets, splice(2) touches no memory of ours.
    let moved = unsafe { libc::splice(from, none, to, none, length, libc::SPLICE_F_NONBLOCK) };
    usize::try_from(moved).map_err(|_| io::Error::last_os_error())
}

#[cfg(not(target_os = "linux"))]
pub(super) fn splice(_: BorrowedFd<'_>, _: BorrowedFd<'_>, _: usize) -> io::Result<usize> {
    Err(io::ErrorKind::Unsupported.into())
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
pub(super) fn set_pipe_size(pipe: BorrowedFd<'_>, bytes: usize) -> io::Result<()> {
    // SAFETY: F_SETPIPE_SZ takes an int, and touches no memory of ours.
    match unsafe { libc::fcntl(pipe.as_raw_fd(), libc::F_SETPIPE_SZ, bytes as libc::c_int) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn set_pipe_size(_: BorrowedFd<'_>, _: usize) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// How many descriptors the process may have open.
#[allow(unsafe_code)]
pub(super) fn most_descriptors() -> usize {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: getrlimit(2) stores one `rlimit` through the pointer.
    unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &raw mut limit) };
    limit.rlim_cur.try_into().unwrap_or(usize::MAX)
}

/// Repeats a system call that a signal interrupted.
#[inline(always)]
pub(super) fn retry<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return result,
        }
    }
}

/// Receives into `space`, and returns how many bytes at its start are initialized.
///
/// This and [`send`] go round the C library's functions, which spend 45 instructions and two atomic
/// operations on letting the thread be cancelled, as ours never is.
#[inline]
#[allow(unsafe_code)]
pub(super) fn receive(socket: &Socket, space: &mut [MaybeUninit<u8>]) -> io::Result<usize> {
    #[cfg(all(target_os = "linux", target_pointer_width = "64"))]
    {
        let (socket, (start, room)) =
            (socket.as_raw_fd() as usize, (space.as_mut_ptr(), space.len()));
        // SAFETY: recvfrom(2) stores at most `room` bytes at `start`, and is given no address to fill.
        count(unsafe {
            libc::syscall(libc::SYS_recvfrom, socket, start, room, 0usize, 0usize, 0usize)
        })
    }
    #[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
    socket.recv(space)
}

#[inline]
#[allow(unsafe_code)]
pub(super) fn send(socket: &Socket, bytes: &[u8], flags: libc::c_int) -> io::Result<usize> {
    #[cfg(all(target_os = "linux", target_pointer_width = "64"))]
    {
        let (socket, start) = (socket.as_raw_fd() as usize, bytes.as_ptr());
        // SAFETY: sendto(2) reads at most that many bytes at `start`, and is given no address.
        count(unsafe {
            libc::syscall(
                libc::SYS_sendto,
                socket,
                start,
                bytes.len(),
                flags as usize,
                0usize,
                0usize,
            )
        })
    }
    #[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
    socket.send_with_flags(bytes, flags)
}

/// Like [`receive`], from `offset` in a file.
#[allow(unsafe_code)]
pub(super) fn read_at(
    file: &File,
    space: &mut [MaybeUninit<u8>],
    offset: u64,
) -> io::Result<usize> {
    #[cfg(all(target_os = "linux", target_pointer_width = "64"))]
    {
        let (file, (start, room)) = (file.as_raw_fd() as usize, (space.as_mut_ptr(), space.len()));
        // SAFETY: pread(2) stores at most `room` bytes at `start`.
        count(unsafe { libc::syscall(libc::SYS_pread64, file, start, room, offset) })
    }
    #[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
    {
        space.fill(MaybeUninit::new(0));
        // SAFETY: every byte has just been initialized.
        std::os::unix::fs::FileExt::read_at(file, unsafe { space.assume_init_mut() }, offset)
    }
}

#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
#[inline]
fn count(returned: libc::c_long) -> io::Result<usize> {
    usize::try_from(returned).map_err(|_| io::Error::last_os_error())
}
