//! Lets a telnet client join (RFC 854). Its commands are taken out of its input, and once it has
//! shown what it is, its lines end in CRLF. No option is agreed to, so it keeps editing whole lines.

use netcore::{Bytes, Context, Handler, Message, Promise, Result};

/// "Interpret as command".
const IAC: u8 = 255;
const DONT: u8 = 254;
const DO: u8 = 253;
const WONT: u8 = 252;
const WILL: u8 = 251;
/// The start of a subnegotiation, and its end.
const SB: u8 = 250;
const SE: u8 = 240;
/// The lowest command: "end of file" (RFC 1184).
const EOF: u8 = 236;
const TIMING_MARK: u8 = 6;

/// What the last bytes have begun.
#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Text,
    Return,
    /// CR NUL, which is how some clients send the Enter key.
    Entered,
    Command,
    Option {
        verb: u8,
    },
    Subnegotiation,
    CommandInSubnegotiation,
}

#[derive(Default)]
pub struct Telnet {
    state: State,
    is_telnet: bool,
}

impl Telnet {
    fn step(&mut self, byte: u8, text: &mut Vec<u8>, replies: &mut Vec<u8>) -> State {
        match (self.state, byte) {
            (State::Subnegotiation, IAC) => return State::CommandInSubnegotiation,
            (State::CommandInSubnegotiation, SE) => {}
            (State::Subnegotiation | State::CommandInSubnegotiation, _) => {
                return State::Subnegotiation;
            }
            // After Ctrl-C a client asks for this mark, and shows nothing until it is answered.
            (State::Option { verb: DO }, TIMING_MARK) => replies.extend([IAC, WONT, TIMING_MARK]),
            (State::Option { .. }, _) | (State::Entered, b'\n') => {}
            (State::Command, IAC) => text.push(IAC),
            // No client opens by refusing what was never offered: this is UTF-16's byte-order mark.
            (State::Command, DONT) if !self.is_telnet => text.extend([IAC, DONT]),
            (State::Command, ..EOF) => text.extend([IAC, byte]),
            (State::Command, verb) => {
                self.is_telnet = true;
                return match verb {
                    WILL..=DONT => State::Option { verb },
                    SB => State::Subnegotiation,
                    _ => State::Text,
                };
            }
            (_, IAC) => return State::Command,
            (State::Return, 0) => {
                self.is_telnet = true;
                text.push(b'\n');
                return State::Entered;
            }
            (_, b'\r') => {
                text.push(byte);
                return State::Return;
            }
            _ => text.push(byte),
        }
        State::Text
    }
}

impl Handler for Telnet {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        let input: Bytes = match message.downcast() {
            Ok(input) => input,
            Err(other) => {
                ctx.fire_read(other);
                return Ok(());
            }
        };
        let is_plain = ![IAC, b'\r'].iter().any(|byte| input.contains(byte));
        if is_plain && matches!(self.state, State::Text) {
            ctx.fire_read(input);
            return Ok(());
        }
        let (mut text, mut replies) = (Vec::with_capacity(input.len()), Vec::new());
        for &byte in &input[..] {
            self.state = self.step(byte, &mut text, &mut replies);
        }
        if !replies.is_empty() {
            ctx.write_and_flush(replies);
        }
        if !text.is_empty() {
            ctx.fire_read(text);
        }
        Ok(())
    }

    /// The room writes whole lines of UTF-8, which never has the byte IAC.
    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        match message.downcast::<Bytes>() {
            Ok(line) => match line.strip_suffix(b"\n") {
                Some(text) if self.is_telnet => ctx.write_with([text, b"\r\n"].concat(), promise),
                _ => ctx.write_with(line, promise),
            },
            Err(other) => ctx.write_with(other, promise),
        }
        Ok(())
    }
}
