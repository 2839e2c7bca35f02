//! Cookies that were opened lately. A browser sends the same one with every call until its next refresh.
//!
//! This spares only the decrypting and parsing. Expiry is judged at each use, and the store is asked as always.

use std::sync::Arc;

use crate::bounded::Bounded;

/// Roughly in bytes.
const BUDGET: usize = 8 * 1024 * 1024;
/// The end of a sealed value is its tag, so nobody can come near an entry without holding its cookie.
const KEY_LENGTH: usize = 22;

/// For one set of keys.
pub struct OpenedCookies<T>(Bounded<[u8; KEY_LENGTH], Arc<Entry<T>>>);

struct Entry<T> {
    name: String,
    sealed: String,
    content: T,
}

impl<T> Default for OpenedCookies<T> {
    fn default() -> Self {
        Self(Bounded::new(BUDGET))
    }
}

impl<T: Clone> OpenedCookies<T> {
    /// What `open` gave for this name and value. A value that does not open is not remembered.
    pub fn get_or_open(&self, name: &str, sealed: &str, open: impl FnOnce() -> Option<T>) -> Option<T> {
        let key = *sealed.as_bytes().last_chunk()?;
        if let Some(known) = self.0.get(&key).filter(|known| known.sealed == sealed && known.name == name) {
            return Some(known.content.clone());
        }
        let content = open()?;
        let entry = Entry { name: name.to_owned(), sealed: sealed.to_owned(), content: content.clone() };
        // The value, the session in it, and the copy of its tokens that answers are searched for.
        self.0.put_weighted(key, Arc::new(entry), 3 * sealed.len() + 1024);
        Some(content)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_same_name_and_value_are_remembered_and_only_so_many() {
        let (cookies, value) = (OpenedCookies::default(), |n: usize| format!("{n:01000}"));
        let recall = |name, sealed: &str| cookies.get_or_open(name, sealed, || None);
        cookies.get_or_open("a", &value(0), || Some(7));
        assert_eq!(
            [recall("a", &value(0)), recall("b", &value(0)), recall("a", &value(0)[1..])],
            [Some(7), None, None]
        );
        for n in 1..=BUDGET / 3000 {
            cookies.get_or_open("a", &value(n), || Some(8));
        }
        assert_eq!(recall("a", &value(0)), None);
    }
}
