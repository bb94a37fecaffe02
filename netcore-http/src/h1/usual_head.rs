//! Reading a request's head in one pass, 16 bytes at a time, if it is whole and spelled as nearly
//! all clients spell it.
//!
//! This refuses nothing and explains nothing. Whatever it does not read, the general parser does,
//! and a test holds the two to the same result.

use std::arch::x86_64::{
    __m128i, _mm_add_epi8, _mm_cmpeq_epi8, _mm_cmplt_epi8, _mm_movemask_epi8, _mm_or_si128,
    _mm_set_epi64x, _mm_set1_epi8,
};

use http::{Method, Version};

use super::facts::Facts;
use super::head_decoder::HeadLimits;
use crate::RequestHead;

const LANES: usize = 16;

/// Fills a [blank](RequestHead::blank) head and empty facts in, and returns the length of the head.
/// If it returns nothing, they are of no more use.
#[inline(never)]
#[allow(unsafe_code)]
pub(super) fn read(
    text: &[u8],
    limits: &HeadLimits,
    head: &mut RequestHead,
    facts: &mut Facts,
) -> Option<usize> {
    // No limit on sizes can refuse a head that is this short.
    let text = &text[..text.len().min(limits.target).min(limits.header_bytes)];
    // SAFETY: every x86-64 processor has SSE2.
    let len = unsafe { headers(text, request_line(text, head)?, head, facts) }?;
    (head.headers().len() <= limits.headers).then_some(len)
}

/// Returns where the line ends.
#[target_feature(enable = "sse2")]
#[inline]
fn request_line(text: &[u8], head: &mut RequestHead) -> Option<usize> {
    let start = if text.starts_with(b"GET /") { 4 } else { other_method(text, head)? };
    let in_query = |block| within(block, b'!', b'~') & !equal(block, b'#');
    let path_end = skip(text, start, |block| in_query(block) & !equal(block, b'?'))?;
    let end = if *text.get(path_end)? == b'?' { skip(text, path_end, in_query)? } else { path_end };
    let version = match text[end..].first_chunk::<11>()? {
        ending if ending.eq(b" HTTP/1.1\r\n") => Version::HTTP_11,
        ending if ending.eq(b" HTTP/1.0\r\n") => Version::HTTP_10,
        _ => return None,
    };
    head.fill_usual(&text[start..end], path_end - start, version)?;
    Some(end + " HTTP/1.1\r\n".len())
}

/// Returns where the target starts.
fn other_method(text: &[u8], head: &mut RequestHead) -> Option<usize> {
    let (method, start) = match text {
        [b'P', b'O', b'S', b'T', b' ', b'/', ..] => (Method::POST, 5),
        [b'P', b'U', b'T', b' ', b'/', ..] => (Method::PUT, 4),
        [b'H', b'E', b'A', b'D', b' ', b'/', ..] => (Method::HEAD, 5),
        [b'P', b'A', b'T', b'C', b'H', b' ', b'/', ..] => (Method::PATCH, 6),
        [b'D', b'E', b'L', b'E', b'T', b'E', b' ', b'/', ..] => (Method::DELETE, 7),
        _ => return None,
    };
    head.set_method(method);
    Some(start)
}

/// Reads the lines from `start` on, and returns where the empty one ends.
#[target_feature(enable = "sse2")]
#[inline]
fn headers(
    text: &[u8],
    mut start: usize,
    head: &mut RequestHead,
    facts: &mut Facts,
) -> Option<usize> {
    let mut lines = head.headers_mut().lines();
    let pair = |at: usize| text.get(at..at + 2)?.first_chunk::<2>();
    while pair(start)? != b"\r\n" {
        let colon = skip(text, start, |block| in_names(block))?;
        let (name, value) = (text.get(start..colon)?, colon + 2);
        let end = if Facts::is_host(name) {
            facts.note_host(true);
            host_end(text, value)?
        } else {
            let end = skip(text, colon, |block| !(within(block, 0, 0x1f) | equal(block, 0x7f)))?;
            match text.get(value..end)? {
                [b' ', ..] | [.., b' '] => return None,
                value => facts.note_other(name, value),
            }
            end
        };
        if name.is_empty() || pair(colon)? != b": " || pair(end)? != b"\r\n" {
            return None;
        }
        lines.note(start, colon, end);
        start = end + 2;
    }
    lines.finish(&text[..start]);
    Some(start + 2)
}

/// Where a host of letters, digits, dashes and dots ends, with its port if it has one.
#[target_feature(enable = "sse2")]
#[inline]
fn host_end(text: &[u8], start: usize) -> Option<usize> {
    let end = skip(text, start, |block| in_names(block) | equal(block, b'.'))?;
    match text.get(end)? {
        _ if end == start => None,
        b':' => skip(text, end + 1, |block| within(block, b'0', b'9')),
        _ => Some(end),
    }
}

/// The place of the first byte from `at` on whose bit `passes` leaves clear.
#[target_feature(enable = "sse2")]
#[inline]
fn skip(text: &[u8], mut at: usize, passes: impl Fn(__m128i) -> u16) -> Option<usize> {
    while let Some(block) = text.get(at..at + LANES) {
        match !passes(load(block.first_chunk()?)) {
            0 => at += LANES,
            stops => return Some(at + stops.trailing_zeros() as usize),
        }
    }
    // The last block overlaps what is behind us.
    let stops =
        u32::from(!passes(load(text.last_chunk()?))) >> (at + LANES - text.len()).min(LANES);
    (stops != 0).then(|| at + stops.trailing_zeros() as usize)
}

#[target_feature(enable = "sse2")]
#[inline]
fn load(block: &[u8; LANES]) -> __m128i {
    let both = i128::from_le_bytes(*block);
    _mm_set_epi64x((both >> 64) as i64, both as i64)
}

/// A bit for each letter, digit and dash. Other characters of a token are rare in a name.
#[target_feature(enable = "sse2")]
#[inline]
fn in_names(block: __m128i) -> u16 {
    let lower_case = _mm_or_si128(block, _mm_set1_epi8(0x20));
    within(lower_case, b'a', b'z') | within(block, b'0', b'9') | equal(block, b'-')
}

/// A bit for each byte from `least` to `most`. SSE2 compares only with a sign, so the range is moved
/// to the lowest numbers.
#[target_feature(enable = "sse2")]
#[inline]
fn within(block: __m128i, least: u8, most: u8) -> u16 {
    let moved = _mm_add_epi8(block, _mm_set1_epi8(0x80u8.wrapping_sub(least) as i8));
    _mm_movemask_epi8(_mm_cmplt_epi8(moved, _mm_set1_epi8((0x81 + most - least) as i8))) as u16
}

#[target_feature(enable = "sse2")]
#[inline]
fn equal(block: __m128i, byte: u8) -> u16 {
    _mm_movemask_epi8(_mm_cmpeq_epi8(block, _mm_set1_epi8(byte as i8))) as u16
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;

    use super::*;
    use crate::h1::head_decoder::HeadDecoder;
    use crate::h1::input::Input;

    const SAMPLES: [&str; 4] = [
        "GET / HTTP/1.1\r\n\r\n",
        "POST /a/b.c?d=e&f=?%20 HTTP/1.0\r\nHost: a:1\r\nContent-Length: 12\r\nX: \r\n\r\nbody",
        "DELETE /a-path-of-more-than-thirty-two-bytes/x HTTP/1.1\r\nConnection: close\r\n\r\n",
        "HEAD /x HTTP/1.1\r\nA-Name-Of-More-Than-16-Bytes: and a value of more than 16\r\nb: é\r\n\r\n",
    ];

    /// Returns whether `text` is usual.
    fn agrees(text: &[u8], limits: &HeadLimits) -> bool {
        let (mut head, mut facts) = (RequestHead::blank(), Facts::default());
        let Some(len) = read(text, limits, &mut head, &mut facts) else { return false };
        let (mut other, mut its_facts, mut input) =
            (RequestHead::blank(), Facts::default(), Input::default());
        input.push(Bytes::copy_from_slice(text));
        let found =
            HeadDecoder::default().any_request(&mut input, limits, &mut other, &mut its_facts);
        let shown = text.escape_ascii();
        assert!(matches!(found, Ok(true)) && facts == its_facts, "{shown}");
        assert_eq!(
            (&head, head.path(), len),
            (&other, other.path(), text.len() - input.len()),
            "{shown}"
        );
        true
    }

    #[test]
    fn whatever_it_reads_the_general_parser_reads_alike() {
        for sample in SAMPLES.map(str::as_bytes) {
            assert!(agrees(sample, &HeadLimits::DEFAULT));
            for (at, byte) in (0..sample.len()).flat_map(|at| (0..=u8::MAX).map(move |b| (at, b))) {
                let (before, after) = sample.split_at(at);
                agrees(&[before, &[byte], after].concat(), &HeadLimits::DEFAULT);
                agrees(&[before, &[byte], &after[1..]].concat(), &HeadLimits::DEFAULT);
                agrees(&[before, &[byte]].concat(), &HeadLimits::DEFAULT);
            }
        }
    }

    #[test]
    fn it_reads_nothing_that_a_limit_refuses() {
        for (sample, size) in SAMPLES.into_iter().flat_map(|text| (0..120).map(move |n| (text, n)))
        {
            agrees(sample.as_bytes(), &HeadLimits { target: size, ..HeadLimits::DEFAULT });
            agrees(sample.as_bytes(), &HeadLimits { header_bytes: size, ..HeadLimits::DEFAULT });
            agrees(sample.as_bytes(), &HeadLimits { headers: size, ..HeadLimits::DEFAULT });
        }
    }
}
