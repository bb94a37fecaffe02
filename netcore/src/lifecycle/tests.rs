//! Every event in every state that can be reached: against a listing, and against the rules for
//! endings.

use Event::*;

use super::*;

const EVENTS: [Event; 15] = [
    Shutdown,
    Close,
    Cancel,
    Abort,
    GiveUp,
    LoopStopped,
    Opened,
    AllSent,
    Acknowledged,
    InputDropped,
    InputEnded,
    InputCut,
    Failed,
    Delivered,
    Deadline,
];

fn states() -> Vec<State> {
    let mut found = vec![Lifecycle::new().0];
    let mut at = 0;
    while let Some(&state) = found.get(at) {
        for (reached, _) in EVENTS.map(|event| next(state, event)) {
            if !found.contains(&reached) {
                found.push(reached);
            }
        }
        at += 1;
    }
    found
}

fn transitions() -> impl Iterator<Item = (State, Event, State, Step)> {
    let from =
        |state| EVENTS.map(|event| (state, event, next(state, event).0, next(state, event).1));
    states().into_iter().flat_map(from)
}

/// `transitions.txt` has a line for each pair of a state and an event that does anything.
#[test]
fn the_table_is_the_listed_one() {
    let lines = transitions()
        .filter(|&(from, _, to, step)| (from, Step::Nothing) != (to, step))
        .map(|(from, event, to, step)| format!("{from:?} + {event:?} -> {to:?}, {step:?}\n"));
    let table: String = lines.collect();
    assert!(table == include_str!("transitions.txt"), "the table is now:\n{table}");
}

#[test]
fn an_end_is_complete_only_after_all_was_sent_and_then_acknowledged() {
    for (from, event, to, step) in transitions() {
        if step == Step::Release(End::Complete) || (to == State::Lingering && from != to) {
            let acknowledged = Lifecycle(from).awaits_acknowledgement() && event == Acknowledged;
            assert!(acknowledged || from == State::Lingering, "{from:?} + {event:?}");
        }
        if Lifecycle(to).awaits_acknowledgement() && !Lifecycle(from).awaits_acknowledgement() {
            assert!(matches!((from, event), (State::Closing(..), AllSent)), "{from:?} + {event:?}");
        }
    }
}

#[test]
fn only_an_abort_resets_and_a_stopping_loop_leaves_sent_bytes_to_the_system() {
    for (from, event, _, step) in transitions() {
        let has_handlers = Lifecycle(from).state() != ChannelState::Closed;
        let resets =
            from != State::Closed && (event == Abort || event == LoopStopped && has_handlers);
        assert_eq!(step == Step::Release(End::Reset), resets, "{from:?} + {event:?}");
    }
}

#[test]
fn a_failure_ends_only_the_output_while_there_may_be_input() {
    for (from, _, to, _) in transitions().filter(|&(_, event, ..)| event == Failed) {
        assert_eq!(Lifecycle(from).reads(), Lifecycle(to).reads(), "{from:?}");
        assert!(Lifecycle(to).admit_write().is_err(), "{from:?}");
    }
}

#[test]
fn a_failure_is_noticed_in_every_state_and_the_channel_ends_by_its_deadline() {
    for state in states() {
        let (failed, _) = next(state, Failed);
        assert_eq!(next(failed, Deadline).0, State::Closed, "{state:?}");
    }
}

#[test]
fn a_close_ends_by_its_deadline_whatever_happens_meanwhile() {
    for (from, event, to, _) in transitions() {
        if matches!(from, State::Closing(..) | State::Confirming(_) | State::Lingering) {
            assert_eq!(next(to, Deadline).0, State::Closed, "{from:?} + {event:?}");
            assert!(!Lifecycle(to).reads() && Lifecycle(to).admit_write().is_err());
        }
    }
}

#[test]
fn the_end_of_input_is_reported_once_and_closes_nothing_before_it_is_delivered() {
    for (from, event, to, step) in transitions() {
        if step == Step::ReportInputEnd {
            assert!(Lifecycle(from).reads() && !Lifecycle(to).reads(), "{from:?} + {event:?}");
            assert_eq!(Lifecycle(to).state(), ChannelState::Active);
        }
        assert!(step != Step::AskToClose || event == Delivered, "{from:?} + {event:?}");
        assert!(!Lifecycle(to).reads() || Lifecycle(from).reads() || event == Opened);
    }
}

#[test]
fn the_state_only_moves_down_and_the_transport_is_released_exactly_once() {
    for (from, event, to, step) in transitions() {
        let [before, after] = [from, to].map(|state| Lifecycle(state).state() as u8);
        assert!(before <= after, "{from:?} + {event:?}");
        let ends = from != State::Closed && to == State::Closed;
        assert_eq!(matches!(step, Step::Release(_)), ends, "{from:?} + {event:?}");
    }
}
