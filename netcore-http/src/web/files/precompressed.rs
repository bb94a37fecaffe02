//! Ready-made compressed copies beside a file.

use std::cmp::Reverse;
use std::path::Path;
use std::rc::Rc;

use super::disk::Found;
use super::sharing::Visit;
use super::snapshot::Snapshot;
use crate::web::{Request, Result};

/// Each coding and its extension, the smallest first.
const COPIES: [(&str, &str); 3] = [("br", ".br"), ("zstd", ".zst"), ("gzip", ".gz")];

/// A copy may be this many seconds older than its file, as when both were just checked out.
const SLACK: i64 = 2;

/// The name of the file that `name` would be a copy of.
pub(super) fn original(name: &str) -> Option<&str> {
    COPIES.iter().find_map(|(_, extension)| name.strip_suffix(extension))
}

/// The copy of `file`, which is at `path`, that the client likes most, and its coding.
pub(super) async fn best(
    request: &Request,
    path: &Path,
    file: &Snapshot,
    visit: Visit<'_>,
) -> Result<Option<(Rc<Snapshot>, &'static str)>> {
    let (accepted, mut copies) = (request.accepted_encodings(), COPIES);
    copies.sort_by_key(|(coding, _)| Reverse(accepted.weight(coding)));
    let plain = accepted.weight("identity").unwrap_or(0);
    for (coding, extension) in copies {
        if accepted.weight(coding).is_none_or(|weight| weight < plain) {
            break;
        }
        let mut path = path.as_os_str().to_owned();
        path.push(extension);
        if let Found::File(copy) = visit.open(path.as_ref()).await?
            && copy.modified.saturating_add(SLACK) >= file.modified
        {
            return Ok(Some((copy, coding)));
        }
    }
    Ok(None)
}
