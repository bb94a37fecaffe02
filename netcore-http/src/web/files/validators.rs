//! What tells one version of a file from another (RFC 9110, section 8.8).

use std::fs::Metadata;
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, SystemTime};

use httpdate::HttpDate;
use sha1::{Digest, Sha1};

/// Whether the clock gave the file its time, as it was written. Builds, archives and images set
/// times by hand, and may give the same one to every version.
pub(super) fn has_own_time(file: &Metadata) -> bool {
    (file.mtime(), file.mtime_nsec()) == (file.ctime(), file.ctime_nsec()) && file.mtime_nsec() != 0
}

/// Writes the tag, without its quotes. One of `content` is the same on every machine.
pub(super) fn write_tag(
    out: &mut Vec<u8>,
    file: &Metadata,
    content: Option<&[u8]>,
) -> io::Result<()> {
    if let Some(content) = content {
        return Sha1::digest(content)[..16].iter().try_for_each(|byte| write!(out, "{byte:02x}"));
    }
    write!(out, "{:x}-{:x}-{:x}", file.mtime(), file.mtime_nsec(), file.len())?;
    if !has_own_time(file) {
        // No program can set these. They are hashed because they are none of a client's business.
        let change = [file.ctime(), file.ctime_nsec(), file.ino() as i64].map(i64::to_le_bytes);
        out.push(b'-');
        Sha1::digest(change.as_flattened())[..8]
            .iter()
            .try_for_each(|byte| write!(out, "{byte:02x}"))?;
    }
    Ok(())
}

/// `Last-Modified`, unless the time is one that reproducible builds give to all files. From such a
/// date a cache would also guess that the file stays fresh for years.
pub(super) fn modified(file: &Metadata) -> Option<HttpDate> {
    const YEAR_1990: i64 = 631_152_000;
    const YEAR_2000: i64 = 946_684_800;
    const YEAR_2010: i64 = 1_262_304_000;
    if matches!(file.mtime(), ..YEAR_1990 | YEAR_2000 | YEAR_2010) {
        return None;
    }
    // Section 8.8.2.1: it is never later than the response's own date.
    let time = SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(file.mtime() as u64))?;
    Some(time.min(netcore::task::system_time()).into())
}
