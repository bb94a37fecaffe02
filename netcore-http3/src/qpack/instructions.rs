//! Reading a stream of instructions, which has no frames (RFC 9204, section 4.2).

use super::error::Flaw;

/// Gives `take` the instructions of a stream one by one. The start of one whose end has not arrived
/// is kept in `unfinished`.
pub(super) fn each_instruction(
    unfinished: &mut Vec<u8>,
    input: &[u8],
    mut take: impl FnMut(u8, &mut &[u8]) -> Result<(), Flaw>,
) -> Result<(), Flaw> {
    let mut joined = std::mem::take(unfinished);
    let is_joined = !joined.is_empty();
    if is_joined {
        joined.extend_from_slice(input);
    }
    let mut rest = if is_joined { &joined[..] } else { input };
    while let Some(&first) = rest.first() {
        let start = rest;
        match take(first, &mut rest) {
            Err(Flaw::TRUNCATED) => {
                let is_stuck = start.len() == joined.len();
                *unfinished = if is_stuck { joined } else { start.to_vec() };
                break;
            }
            other => other?,
        }
    }
    Ok(())
}
