//! Masking a body that comes in chunks, without delaying it.

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};

use super::{MASK, Secrets, spelling};
use crate::net::Body;

struct Masker {
    secrets: Secrets,
    spellings: Vec<Vec<u8>>,
    /// The end of what has come so far, in which a token may have begun.
    recent: Vec<u8>,
    /// The end of `recent` that has not been passed on, masked.
    held: Bytes,
    bytes_to_search: usize,
}

impl Secrets {
    /// `body` with each of the values masked, as far as the chunk that brings it past `limit` bytes.
    pub fn mask_body(self, body: Body, limit: usize) -> Body {
        let chunks = match body {
            Body::Full(bytes) => return Body::Full(self.mask(bytes)),
            unsearched if self.values().is_empty() => return unsearched,
            chunks => chunks.into_stream().fuse(),
        };
        let masker = Masker::new(self, limit);
        let masked = stream::try_unfold((chunks, masker), |(mut chunks, mut masker)| async move {
            loop {
                let passed = match chunks.try_next().await? {
                    Some(chunk) => masker.push(chunk),
                    None if masker.held.is_empty() => return Ok(None),
                    None => masker.release(),
                };
                if !passed.is_empty() {
                    return Ok(Some((passed, (chunks, masker))));
                }
            }
        });
        Body::Stream(masked.fuse().boxed())
    }
}

impl Masker {
    fn new(secrets: Secrets, bytes_to_search: usize) -> Self {
        Self {
            spellings: spelling::all_of(secrets.values()),
            secrets,
            recent: Vec::new(),
            held: Bytes::new(),
            bytes_to_search,
        }
    }

    /// Holds back only an ending that is unmistakably the start of a token, so that a live stream does not lag.
    fn push(&mut self, chunk: Bytes) -> Bytes {
        if self.bytes_to_search == 0 && self.held.is_empty() {
            return chunk;
        }
        self.bytes_to_search = self.bytes_to_search.saturating_sub(chunk.len());
        let already_passed = self.recent.len() - self.held.len();
        let joined: Bytes = if self.recent.is_empty() { chunk } else { [&self.recent[..], &chunk].concat().into() };
        let mut masked = self.secrets.mask(joined.clone());
        // The token that an earlier search masked in what is held may have begun before `recent`.
        if self.held.contains(&MASK) {
            let mut bytes = Vec::from(masked);
            let pairs = bytes[already_passed..].iter_mut().zip(&self.held);
            pairs.filter(|(_, held)| **held == MASK).for_each(|(byte, _)| *byte = MASK);
            masked = bytes.into();
        }

        let spellings = &self.spellings;
        let could_be_in_a_token = |byte: &&u8| byte.is_ascii_graphic() || **byte == b' ';
        let length = joined.iter().rev().take(spelling::reach(spellings)).take_while(could_be_in_a_token).count();
        let start = joined.len() - length;
        let begun = spelling::find_beginning(spellings, &joined[start..]);
        let end = begun.map_or(joined.len(), |at| start + at).max(already_passed);
        self.recent = joined[start..].to_vec();
        self.held = Bytes::copy_from_slice(&masked[end..]);
        masked.slice(already_passed..end)
    }

    fn release(&mut self) -> Bytes {
        std::mem::take(&mut self.held)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TOKEN: &str = "q8Zr/Lw2+Xk9_vB4-nT7yH1mC5sD0a";

    fn passed(text: &str, size: usize) -> Vec<Bytes> {
        let mut masker = Masker::new(Secrets::from_iter([TOKEN]), usize::MAX);
        let mut out: Vec<_> = text.as_bytes().chunks(size).map(|c| masker.push(Bytes::copy_from_slice(c))).collect();
        out.push(masker.release());
        out
    }

    #[test]
    fn no_more_than_its_first_characters_pass_however_a_token_is_cut() {
        for spelled in [TOKEN.to_owned(), TOKEN.replace('/', "\\/").replace('+', "\\u002B")] {
            let text = format!("{{\"a\":\"{spelled}\"}}\n");
            for size in 1..text.len() {
                let whole = String::from_utf8(passed(&text, size).concat()).expect("ASCII");
                assert_eq!(whole.len(), text.len());
                assert!(whole.ends_with(&format!("{}\"}}\n", "*".repeat(22))), "{size}: {whole}");
            }
        }
    }

    #[test]
    fn a_token_that_begins_with_another_is_masked_to_its_end() {
        let longer = format!("{TOKEN}:Zp4Kd");
        let mut masker = Masker::new(Secrets::from_iter([TOKEN, &longer]), usize::MAX);
        let mut out: Vec<_> = longer.bytes().map(|byte| masker.push(vec![byte].into())).collect();
        out.push(masker.release());
        assert!(out.concat().ends_with(&[MASK; 28]));
    }

    #[test]
    fn other_text_passes_at_once_and_a_false_start_in_the_end() {
        assert_eq!(passed("one q8Z", 7)[0], "one q8Z");
        assert_eq!(passed("see q8Zr/Lw2+X", 14), ["see ", "q8Zr/Lw2+X"]);
    }
}
