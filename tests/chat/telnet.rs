//! Members whose client speaks telnet.

#[path = "../../examples/chat_room/telnet.rs"]
mod handler;

use std::io::{BufRead, BufReader};

use netcore::Bytes;
use netcore::testing::EmbeddedChannel;

use self::handler::Telnet;
use crate::member::{Member, Room};

fn raw_line(member: &mut Member) -> Vec<u8> {
    let mut line = Vec::new();
    member.0.read_until(b'\n', &mut line).unwrap();
    line
}

#[test]
fn options_are_skipped_and_only_that_member_gets_crlf() {
    let room = Room::start(&[]);
    let mut ada = room.join("ada");
    let mut robin = Member(BufReader::new(room.server.connect()));
    robin.send(b"\xff\xfb\x1f\xff\xfd\x03robin\r\n");
    assert_eq!(raw_line(&mut robin), b"* robin joined\r\n");
    assert_eq!(raw_line(&mut ada), b"* robin joined\n");

    robin.send(b"h\xff\xfa\x1f\x00\xff\xff\x00\n\xff\xf0i\r\0");
    assert_eq!(raw_line(&mut robin), b"[robin]: hi\r\n");
    assert_eq!(raw_line(&mut ada), b"[robin]: hi\n");
    robin.send(b"\xff\xff\r\n");
    let notice = b"* your line was not sent: the text is not valid UTF-8\r\n";
    assert_eq!(raw_line(&mut robin), notice);
}

#[test]
fn text_in_another_encoding_is_not_taken_for_telnet() {
    let room = Room::start(&[]);
    let mut ada = room.join("ada");
    for line in [&b"\xff\xfe\n"[..], b"L'Ha\xff\n", b"\xff\xff\n"] {
        ada.send(line);
        assert_eq!(raw_line(&mut ada), b"* your line was not sent: the text is not valid UTF-8\n");
    }
}

#[test]
fn commands_are_skipped_however_the_reads_are_cut() {
    let input = b"\xff\xfb\x1f\xff\xfd\n\xff\xfe\x01a\xff\xfa\x1f\0\xff\xff\xf0\n\xff\xf0b\r\0\
                  c\xff\xf1\xff\xff\r\0\nd\xff\xf4\xff\xfd\x06\r\n";
    for size in 1..=input.len() {
        let mut channel = EmbeddedChannel::with_handler(Telnet::default());
        input.chunks(size).for_each(|chunk| channel.write_inbound_bytes(chunk));
        let text: Vec<Bytes> = std::iter::from_fn(|| channel.read_inbound()).collect();
        assert_eq!(text.concat(), b"ab\r\nc\xff\r\nd\r\n", "reads of {size}");
        channel.write_outbound(&b"hi\n"[..]);
        assert_eq!(channel.read_outbound_bytes(), &b"\xff\xfc\x06hi\r\n"[..]);
    }
}
