//! Finding a known token: as it is, escaped, or inside base64.

use std::ops::Range;

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use memchr::memmem;

use super::escapes::{self, unescape};
use super::sieve::Sieve;

/// A shorter value would match by chance, so it counts only as a whole text.
pub const SHORTEST: usize = 8;
/// The end of a token is its random part: a JWT's signature, or what follows a prefix.
const TAIL: usize = 36;
const SHORTEST_PART: usize = 20;

/// Teaches `sieve` to catch each spelling of `token`. It may run for every request, so it allocates nothing.
pub fn add_anchors(token: &str, sieve: &mut Sieve) {
    const ENCODED_BYTES: usize = 15;
    let part = last_part(token).unwrap_or(token).as_bytes();
    sieve.add(&part[part.len().saturating_sub(TAIL)..]);
    for bytes in base64_inputs(token) {
        let mut encoded = [0; ENCODED_BYTES / 3 * 4];
        let length =
            BASE64_STANDARD_NO_PAD.encode_slice(&bytes[bytes.len().saturating_sub(ENCODED_BYTES)..], &mut encoded);
        sieve.add(&encoded[..length.unwrap_or(0)]);
    }
}

/// The ways to write each of `tokens`, escapes aside.
pub fn all_of(tokens: &[String]) -> Vec<Vec<u8>> {
    let mut spellings = Vec::new();
    for token in tokens.iter().filter(|token| token.len() >= SHORTEST) {
        spellings.extend([Some(token.as_str()), last_part(token)].into_iter().flatten().map(Vec::from));
        spellings.extend(base64_inputs(token).map(|bytes| BASE64_STANDARD_NO_PAD.encode(bytes).into_bytes()));
    }
    spellings
}

/// Where any of `spellings` stands in `text`.
pub fn find(spellings: &[Vec<u8>], text: &[u8]) -> Vec<Range<usize>> {
    let (mut found, haystack) = (Vec::new(), plain(text));
    for spelling in spellings {
        // Both, since a `%` just before a token would make an escape of its first two characters.
        found.extend(memmem::find_iter(text, spelling).map(|at| at..at + spelling.len()));
        let needle = plain(spelling).bytes;
        let places = memmem::find_iter(&haystack.bytes, &needle);
        found.extend(places.map(|at| haystack.offsets[at]..haystack.offsets[at + needle.len()]));
    }
    found
}

/// How much of a stream must be remembered to find any of `spellings` across two chunks.
pub fn reach(spellings: &[Vec<u8>]) -> usize {
    spellings.iter().map(|spelling| spelling.len() * escapes::LONGEST).max().unwrap_or(0)
}

/// Where an ending of `text` starts that is the first `SHORTEST` or more characters of a spelling.
pub fn find_beginning(spellings: &[Vec<u8>], text: &[u8]) -> Option<usize> {
    let haystack = plain(text);
    let length = haystack.bytes.len();
    // The text may end in the middle of an escape.
    let recent = length.saturating_sub(escapes::LONGEST);
    let cut = (recent..length).filter(|at| b"\\%&".contains(&haystack.bytes[*at]));
    let needles: Vec<_> = spellings.iter().map(|spelling| plain(spelling).bytes).collect();
    let start_before = |end: usize| {
        let begins_a_needle = |start: &usize| needles.iter().any(|n| n.starts_with(&haystack.bytes[*start..end]));
        (0..(end + 1).saturating_sub(SHORTEST)).find(begins_a_needle)
    };
    cut.chain([length]).filter_map(start_before).min().map(|start| haystack.offsets[start])
}

/// What gives a token away without its start. A signature is enough to rebuild its JWT, Sanctum accepts what follows
/// its `|` alone, and half an escape just before any token would swallow its first characters.
fn last_part(token: &str) -> Option<&str> {
    let after_mark = memchr::memrchr2(b'.', b'|', token.as_bytes()).map(|at| &token[at + 1..]);
    after_mark.into_iter().chain(token.get(escapes::LONGEST..)).find(|part| part.len() >= SHORTEST_PART)
}

/// Base64 writes three bytes at a time, so the token's end has one spelling for each offset.
fn base64_inputs(token: &str) -> impl Iterator<Item = &[u8]> {
    let tail = &token.as_bytes()[token.len().saturating_sub(TAIL)..];
    (0..3).filter(|_| tail.len() >= 14).map(|skipped| &tail[skipped..][..(tail.len() - skipped) / 3 * 3])
}

/// Without escapes, and with one alphabet for both kinds of base64 and for a `+` that a form made a space.
fn plain(text: &[u8]) -> escapes::Unescaped {
    let mut plain = unescape(text);
    for byte in &mut plain.bytes {
        match byte {
            b'-' | b' ' => *byte = b'+',
            b'_' => *byte = b'/',
            _ => {}
        }
    }
    plain
}
