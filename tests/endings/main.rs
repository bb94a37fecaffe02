//! The table of endings: every transport, way to end, manner of the peer, pause and size of output,
//! on real sockets and in a simulation. It is a program of its own, because it counts the descriptors of the process.

mod cell;
mod peer;

use std::time::{Duration, Instant};
use std::{fs, thread};

use cell::{Cell, Ending, Manner, Outcome, Stage, Transport};
use netcore::testing::Simulation;
use support::authority::Authority;

fn open_sockets() -> usize {
    let links =
        fs::read_dir("/proc/self/fd").unwrap().filter_map(|fd| fs::read_link(fd.ok()?.path()).ok());
    links.filter(|link| link.to_string_lossy().starts_with("socket:")).count()
}

/// The simulation has no Unix sockets. Whether a small output gets ahead of an abort is a race.
fn compare_with_simulation(cell: Cell, real: Outcome, authority: &Authority) -> Result<(), String> {
    let is_a_race = cell.ending == Ending::Abort && !cell.large;
    (0..2).filter(|_| cell.transport != Transport::Unix).try_for_each(|seed| {
        let (result, left) = Simulation::run(seed, |sim| {
            let (result, _loops) = cell.run(Stage(Some(sim)), authority);
            sim.sleep(Duration::from_secs(3));
            Ok((result, sim.open_sockets()))
        });
        match result.map_err(|fault| format!("simulated with seed {seed}, {fault}"))? {
            _ if left > 0 => Err(format!("{left} simulated sockets are left")),
            simulated if simulated == real || is_a_race => Ok(()),
            simulated => Err(format!("{real:?}, but with seed {seed} {simulated:?}")),
        }
    })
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
        let threads: Vec<_> = cells
            .map(|cell| (cell, scope.spawn(move || cell.run(Stage(None), authority))))
            .collect();
        threads.into_iter().map(|(cell, thread)| (cell, thread.join().unwrap())).collect()
    });
    // The loops of the cells are still running, so whatever is open now has been left behind.
    let start = Instant::now();
    while open_sockets() > before && start.elapsed() < cell::PATIENCE {
        thread::sleep(Duration::from_millis(5));
    }
    let left = open_sockets().saturating_sub(before);
    let leak = (left > 0).then(|| format!("{transport:?}, {ending:?}: {left} sockets are left"));
    let faults = outcomes.iter().filter_map(|(cell, (result, _))| {
        let compared =
            result.clone().and_then(|real| compare_with_simulation(*cell, real, authority));
        Some(format!("{cell:?}: {}", compared.err()?))
    });
    faults.chain(leak).collect()
}

#[test]
fn in_every_cell_each_side_has_every_byte_or_is_told_and_no_descriptor_is_left() {
    // With the feature `tokio`, the first loop starts a runtime that keeps sockets of its own.
    let (authority, _first) = (Authority::new(), netcore::EventLoopGroup::new(1).unwrap());
    let rows = Transport::ALL
        .into_iter()
        .flat_map(|transport| Ending::ALL.map(|ending| (transport, ending)));
    let faults: Vec<_> =
        rows.flat_map(|(transport, ending)| run_row(transport, ending, &authority)).collect();
    assert!(faults.is_empty(), "{} of 600 cells fail:\n{}", faults.len(), faults.join("\n"));
}
