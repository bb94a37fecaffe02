//! The record of a run.

use std::collections::VecDeque;
use std::fmt::{self, Write};
use std::net::SocketAddr;
use std::time::Duration;

/// A longer run keeps its end.
const MOST_LINES: usize = 20_000;

enum What {
    Text(String),
    /// Bytes that have arrived on one stream with nothing else happening in between, and in how
    /// many pieces.
    Bytes([SocketAddr; 2], usize, usize),
}

#[derive(Default)]
pub(super) struct Trace {
    lines: VecDeque<(Duration, What)>,
    dropped: usize,
}

impl Trace {
    fn push(&mut self, at: Duration, what: What) {
        if self.lines.len() == MOST_LINES {
            self.lines.pop_front();
            self.dropped += 1;
        }
        self.lines.push_back((at, what));
    }

    pub(super) fn note(&mut self, at: Duration, text: fmt::Arguments<'_>) {
        self.push(at, What::Text(text.to_string()));
    }

    pub(super) fn bytes(&mut self, at: Duration, ends: [SocketAddr; 2], count: usize) {
        match self.lines.back_mut() {
            Some((_, What::Bytes(same, total, pieces))) if *same == ends => {
                (*total, *pieces) = (*total + count, *pieces + 1);
            }
            _ => self.push(at, What::Bytes(ends, count, 1)),
        }
    }

    /// The last `most` lines.
    pub(super) fn text(&self, most: usize, name: impl Fn(SocketAddr) -> String) -> String {
        let skipped = self.lines.len().saturating_sub(most);
        let mut text = match self.dropped + skipped {
            0 => String::new(),
            earlier => format!("({earlier} earlier lines)\n"),
        };
        for (at, what) in self.lines.iter().skip(skipped) {
            let _ = write!(text, "{:>6}.{:06} ", at.as_secs(), at.subsec_micros());
            let _ = match *what {
                What::Text(ref line) => writeln!(text, "{line}"),
                What::Bytes([from, to], total, 1) => {
                    writeln!(text, "{} > {}: {total} bytes", name(from), name(to))
                }
                What::Bytes([from, to], total, pieces) => {
                    writeln!(
                        text,
                        "{} > {}: {total} bytes in {pieces} pieces",
                        name(from),
                        name(to)
                    )
                }
            };
        }
        text
    }
}
