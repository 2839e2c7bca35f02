//! Which targets the server answers by itself. `js/node/fast-path/claim.ts` makes the rules, and judges the rest.

use percent_encoding::percent_decode_str;
use regress::Regex;
use serde::Deserialize;

use crate::error::{Code, Result, quoted};

/// What Next's router would send straight to the catch-all.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct ClaimRules {
    base_path: String,
    mount: String,
    /// The app's own routes and files, and the paths that its middleware, redirects and rewrites cover.
    left_to_next: Vec<Pattern>,
    /// Next may put one of these before a path, and then try its rules.
    locales: Vec<String>,
}

/// A regular expression of JavaScript's.
#[derive(Deserialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct Pattern {
    source: String,
    flags: String,
}

pub struct Claim {
    pub base_path: String,
    prefix: String,
    left_to_next: Vec<Regex>,
    locales: Vec<String>,
}

impl Claim {
    pub fn new(ClaimRules { base_path, mount, left_to_next, locales }: ClaimRules) -> Result<Self> {
        let compile = |Pattern { source, flags }: &Pattern| {
            Regex::with_flags(source, flags.as_str())
                .map_err(|_| Code::Misconfigured.because(format!("the pattern {} is too unusual.", quoted(source))))
        };
        let left_to_next = left_to_next.iter().map(compile).collect::<Result<_>>()?;
        Ok(Self { prefix: format!("{base_path}{mount}/"), base_path, left_to_next, locales })
    }

    /// A no costs only speed, so it is the answer to any doubt.
    pub fn takes(&self, target: &str) -> bool {
        let path = target.split_once('?').map_or(target, |(path, _)| path);
        if !path.starts_with(&self.prefix) || path.len() == self.prefix.len() || is_unusual(path) {
            return false;
        }
        self.is_free(path) && (!path.contains('%') || decoded(path).is_some_and(|path| self.is_free(&path)))
    }

    fn is_free(&self, path: &str) -> bool {
        let is_covered = |path: &str| self.left_to_next.iter().any(|pattern| pattern.find(path).is_some());
        let Some(rest) = path.strip_prefix(&self.base_path) else { return false };
        !is_covered(path) && !self.locales.iter().any(|tag| is_covered(&format!("{}/{tag}{rest}", self.base_path)))
    }
}

/// Next redirects or rewrites these before it routes: doubled slashes, backslashes, fragments and dot segments.
fn is_unusual(path: &str) -> bool {
    let is_dots = |segment: &str| {
        [".", "..", "%2e", "%2e.", ".%2e", "%2e%2e"].iter().any(|dots| segment.eq_ignore_ascii_case(dots))
    };
    let bytes = path.as_bytes();
    bytes.windows(2).any(|pair| pair == b"//")
        || memchr::memchr2(b'\\', b'#', bytes).is_some()
        || (memchr::memchr2(b'.', b'%', bytes).is_some() && path.split('/').any(is_dots))
}

/// As `decodeURIComponent`. `None` also for a character that JavaScript's patterns would take for two.
fn decoded(path: &str) -> Option<String> {
    let is_escape = |rest: &str| rest.get(..2).is_some_and(|digits| digits.bytes().all(|b| b.is_ascii_hexdigit()));
    let text = percent_decode_str(path).decode_utf8().ok()?;
    (path.split('%').skip(1).all(is_escape) && text.chars().all(|c| c.len_utf16() == 1)).then(|| text.into_owned())
}
