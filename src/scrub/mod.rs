//! Keeping tokens from the browser and the log. Every way out asks [`Secrets`], and has no check of its own.
//!
//! A token in hand is found however it is spelled (`spelling`). A new one is known by its name or its likeness to
//! those in hand (`lookalike`).

mod escapes;
mod lookalike;
mod sieve;
mod spelling;
mod stream;

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use serde_json::Value;

pub use self::lookalike::names_a_credential;
use self::lookalike::{FoundIn, Resemblance};
use self::sieve::Sieve;
use self::spelling::SHORTEST;

/// As long as what it hides, so that lengths and ranges stay right.
const MASK: u8 = b'*';

/// The values that must not leave the server.
#[derive(Clone, Default)]
pub struct Secrets(Option<Arc<Known>>);

/// Shared until one is added, since a session's requests all have the same.
#[derive(Clone, Default)]
struct Known {
    values: Vec<String>,
    sieve: Sieve,
}

impl Secrets {
    /// Adds a value.
    pub fn add(&mut self, value: &str) {
        if value.is_empty() || self.values().iter().any(|known| known == value) {
            return;
        }
        let known = Arc::make_mut(self.0.get_or_insert_default());
        if value.len() >= SHORTEST {
            spelling::add_anchors(value, &mut known.sieve);
        }
        known.values.push(value.to_owned());
    }

    /// Adds all the values of `other`.
    pub fn add_all(&mut self, other: &Self) {
        if !self.0.as_ref().zip(other.0.as_ref()).is_some_and(|(ours, theirs)| Arc::ptr_eq(ours, theirs)) {
            self.extend(other.values());
        }
    }

    /// Whether `text` holds one of the values.
    pub fn appear_in(&self, text: &[u8]) -> bool {
        self.values().iter().any(|value| value.as_bytes() == text) || !self.find(text).is_empty()
    }

    /// `bytes` with each of the values masked.
    pub fn mask(&self, bytes: Bytes) -> Bytes {
        let found = self.find(&bytes);
        if found.is_empty() {
            return bytes;
        }
        let mut masked = Vec::from(bytes);
        for range in found {
            masked[range].fill(MASK);
        }
        masked.into()
    }

    /// A message with each of the values masked.
    pub fn mask_text(&self, text: &str) -> String {
        String::from_utf8_lossy(&self.mask(Bytes::copy_from_slice(text.as_bytes()))).into_owned()
    }

    /// Whether a header seems to hold a new token, or is named as if it did.
    pub fn resemble_header(&self, name: &str, value: &[u8]) -> bool {
        names_a_credential(name) || self.resemble(name, value, FoundIn::Header)
    }

    /// Whether the text of a field or a cookie holds a token, one of these or a new one.
    pub fn leak_through_field(&self, name: &str, value: &str) -> bool {
        self.resemble(name, value.as_bytes(), FoundIn::Body) || self.appear_in(value.as_bytes())
    }

    /// What seems to be a token in a body, given as JSON if it is that.
    pub fn new_tokens_in(&self, json: &Value, text: &str) -> Vec<String> {
        let (resemblance, mut tokens) = (Resemblance::to(self.values()), Vec::new());
        match json {
            Value::Object(_) | Value::Array(_) => resemblance.search_json("", json, &mut tokens),
            _ => resemblance.search("", text.as_bytes(), FoundIn::Body, &mut tokens),
        }
        tokens
    }

    fn values(&self) -> &[String] {
        self.0.as_ref().map_or(&[], |known| &known.values)
    }

    fn resemble(&self, name: &str, value: &[u8], place: FoundIn) -> bool {
        let mut tokens = Vec::new();
        Resemblance::to(self.values()).search(name, value, place, &mut tokens);
        !tokens.is_empty()
    }

    fn find(&self, text: &[u8]) -> Vec<Range<usize>> {
        if !self.0.as_ref().is_some_and(|known| known.sieve.catches(text) || escapes::hides_alphanumerics(text)) {
            return Vec::new();
        }
        spelling::find(&spelling::all_of(self.values()), text)
    }
}

impl<T: AsRef<str>> Extend<T> for Secrets {
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        for value in values {
            self.add(value.as_ref());
        }
    }
}

impl<T: AsRef<str>> FromIterator<T> for Secrets {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let mut secrets = Self::default();
        secrets.extend(values);
        secrets
    }
}

#[cfg(test)]
mod tests {
    use base64::prelude::*;

    use super::*;

    const TOKEN: &str = "q8Zr/Lw2+Xk9_vB4-nT7yH1mC5sD0a==";

    #[test]
    fn a_token_is_masked_in_each_spelling_and_nothing_beside_it() {
        let spellings = [
            TOKEN.to_owned(),
            TOKEN.replace('/', "\\/"),
            TOKEN.replace('/', "\\\\\\/"),
            TOKEN.replace('+', "\\u002B").replace('=', "\\u003d"),
            TOKEN.replace('/', "%2f").replace('+', "%2B").replace('=', "%3D"),
            TOKEN.replace('/', "%252F").replace('+', "%252B"),
            TOKEN.replace('/', "&#x2F;").replace('+', "&#43;").replace('=', "&equals;"),
            TOKEN.replace('+', " "),
            TOKEN.bytes().map(|byte| format!("\\u{byte:04x}")).collect(),
            TOKEN.bytes().map(|byte| format!("%{byte:02x}")).collect(),
        ];
        let secrets = Secrets::from_iter([TOKEN]);
        for spelled in spellings {
            let masked = secrets.mask_text(&format!("é [{spelled}] 100%"));
            assert_eq!(masked, format!("é [{}] 100%", "*".repeat(spelled.len())), "{spelled}");
        }
    }

    #[test]
    fn a_token_is_found_inside_base64_at_any_offset() {
        let secrets = Secrets::from_iter([TOKEN]);
        for before in ["", "a", "ab", "{\"t\":\""] {
            for engine in [BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD] {
                assert!(secrets.appear_in(engine.encode(format!("{before}{TOKEN}!")).as_bytes()), "{before}");
            }
        }
    }

    #[test]
    fn the_secret_part_of_a_compound_token_counts_alone() {
        let secrets = Secrets::from_iter(["17|Zk3mQp8Rt5Vw2Xy7Bc4Df9Gh1J"]);
        assert!(secrets.appear_in(b"token Zk3mQp8Rt5Vw2Xy7Bc4Df9Gh1J"));
        assert!(!secrets.appear_in(b"17|"));
    }

    #[test]
    fn a_very_short_token_counts_only_as_a_whole_text() {
        let secrets = Secrets::from_iter(["abc"]);
        assert!(secrets.appear_in(b"abc") && !secrets.appear_in(b"abcdef"));
    }
}
