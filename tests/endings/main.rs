//! The table of endings: every transport, way to end, manner of the peer, pause and size of output,
//! on real sockets. It is a program of its own, because it counts the descriptors of the process.

mod cell;
mod peer;

use std::time::{Duration, Instant};
use std::{fs, thread};

use cell::{Cell, Ending, Manner, Transport};
use support::authority::Authority;

fn open_sockets() -> usize {
    let links =
        fs::read_dir("/proc/self/fd").unwrap().filter_map(|fd| fs::read_link(fd.ok()?.path()).ok());
    links.filter(|link| link.to_string_lossy().starts_with("socket:")).count()
}

/// Runs the cells of one transport and one ending side by side, and returns their faults.
fn run_row(transport: Transport, ending: Ending, authority: &Authority) -> Vec<String> {
    let cells =
        Manner::ALL.into_iter().flat_map(|manner| {
            [(false, false), (false, true), (true, false), (true, true)]
                .map(|(paused, large)| Cell { transport, ending, manner, paused, large })
        });
    let before = open_sockets();
    let outcomes: Vec<_> = thread::scope(|scope| {
        let threads: Vec<_> =
            cells.map(|cell| (cell, scope.spawn(move || cell.run(authority)))).collect();
        threads.into_iter().map(|(cell, thread)| (cell, thread.join().unwrap())).collect()
    });
    // The loops of the cells are still running, so whatever is open now has been left behind.
    let start = Instant::now();
    while open_sockets() > before && start.elapsed() < cell::PATIENCE {
        thread::sleep(Duration::from_millis(5));
    }
    let left = open_sockets().saturating_sub(before);
    let leak = (left > 0).then(|| format!("{transport:?}, {ending:?}: {left} sockets are left"));
    let faults = outcomes
        .iter()
        .filter_map(|(cell, (result, _))| Some(format!("{cell:?}: {}", result.as_ref().err()?)));
    faults.chain(leak).collect()
}

#[test]
fn in_every_cell_each_side_has_every_byte_or_is_told_and_no_descriptor_is_left() {
    let authority = Authority::new();
    let rows = Transport::ALL
        .into_iter()
        .flat_map(|transport| Ending::ALL.map(|ending| (transport, ending)));
    let faults: Vec<_> =
        rows.flat_map(|(transport, ending)| run_row(transport, ending, &authority)).collect();
    assert!(faults.is_empty(), "{} of 600 cells fail:\n{}", faults.len(), faults.join("\n"));
}
