//! A request's head, if it is written plainly enough that every parser reads it alike.

use std::mem::MaybeUninit;

use bytes::Bytes;
use http::header::{COOKIE, Entry};
use http::{HeaderMap, HeaderName, HeaderValue, Method};

use super::reader::Framing;
use crate::headers::is_plain_name;

const MAX_HEADERS: usize = 128;
const METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
/// A length with more digits might not be exact in JavaScript.
const MAX_DIGITS: usize = 15;

pub enum Parsed {
    Plain(PlainHead),
    Incomplete,
    /// Unusual or malformed. Node's parser is to say which.
    Other,
}

pub struct PlainHead {
    /// As it came.
    pub bytes: Bytes,
    pub method: Method,
    pub target: String,
    /// Each name once, as Node gives them. `None` if Node would drop one of two lines.
    pub headers: Option<HeaderMap>,
    pub manner: Manner,
    pub framing: Framing,
}

/// What a request says about its connection.
#[derive(Clone, Copy, Default)]
pub struct Manner {
    pub is_http_11: bool,
    pub keeps_alive: bool,
    pub expects_continue: bool,
    pub opens_websocket: bool,
}

pub fn parse(buffer: &[u8]) -> Parsed {
    let (mut request, mut slots) = (httparse::Request::new(&mut []), [const { MaybeUninit::uninit() }; MAX_HEADERS]);
    match request.parse_with_uninit_headers(buffer, &mut slots) {
        Ok(httparse::Status::Complete(length)) => {
            plain(&buffer[..length], &request).map_or(Parsed::Other, Parsed::Plain)
        }
        Ok(httparse::Status::Partial) if has_whole_line_ends(buffer) && may_begin_plainly(buffer) => Parsed::Incomplete,
        _ => Parsed::Other,
    }
}

fn plain(text: &[u8], request: &httparse::Request) -> Option<PlainHead> {
    let method = request.method.filter(|name| METHODS.contains(name))?.parse().ok()?;
    let target = request.path.filter(|target| target.starts_with('/') && target.is_ascii())?;
    if !has_whole_line_ends(text) {
        return None;
    }
    let (manner, framing) = read_framing(text, request, &method)?;
    let bytes = Bytes::copy_from_slice(text);
    let headers = header_map(request.headers, |value| bytes.slice(range_in(text, value)));
    Some(PlainHead { bytes, method, target: target.to_owned(), headers, manner, framing })
}

fn may_begin_plainly(text: &[u8]) -> bool {
    let text = text.strip_prefix(b"\r\n").unwrap_or(text);
    METHODS.iter().any(|name| name.bytes().chain(*b" /").zip(text).all(|(wanted, found)| wanted == *found))
}

/// httparse takes a bare line feed for the end of a line, and Node does not.
fn has_whole_line_ends(text: &[u8]) -> bool {
    memchr::memchr_iter(b'\n', text).all(|at| at > 0 && text[at - 1] == b'\r')
}

fn read_framing(text: &[u8], request: &httparse::Request, method: &Method) -> Option<(Manner, Framing)> {
    const NAMES: [&str; 7] =
        ["host", "content-length", "transfer-encoding", "connection", "upgrade", "expect", "proxy-connection"];
    let mut values = [None; NAMES.len()];
    for header in &*request.headers {
        let Some(at) = NAMES.iter().position(|name| name.eq_ignore_ascii_case(header.name)) else { continue };
        // Parsers differ on a second line, and on white space after the value.
        let is_bare = !header.value.is_empty() && text[range_in(text, header.value).end] == b'\r';
        if values[at].replace(header.value).is_some() || !is_bare {
            return None;
        }
    }
    let [host, length, encoding, connection, upgrade, expect, None] = values else { return None };
    let is_http_11 = request.version? == 1;
    let is = |value: Option<&[u8]>, word: &str| match value {
        None => Some(false),
        Some(value) => (is_http_11 && value.eq_ignore_ascii_case(word.as_bytes())).then_some(true),
    };
    let [closes, keeps_alive, upgrades] = connection_options(connection)?;
    let manner = Manner {
        is_http_11,
        keeps_alive: !closes && (is_http_11 || keeps_alive),
        expects_continue: is(expect, "100-continue")?,
        opens_websocket: is(upgrade, "websocket")?,
    };
    let framing = match (manner.opens_websocket, is(encoding, "chunked")?, length) {
        (true, false, None) if upgrades && method == Method::GET && expect.is_none() => Framing::UntilClose,
        (false, true, None) => Framing::CHUNKED,
        (false, false, None) => Framing::Length(0),
        (false, false, Some(digits)) if digits.len() <= MAX_DIGITS && digits.iter().all(u8::is_ascii_digit) => {
            Framing::Length(std::str::from_utf8(digits).ok()?.parse().ok()?)
        }
        _ => return None,
    };
    (host.is_some() || !is_http_11).then_some((manner, framing))
}

/// Whether it names `close`, `keep-alive` and `upgrade`. nginx is often set up to say the last on every request.
fn connection_options(value: Option<&[u8]>) -> Option<[bool; 3]> {
    let mut named = [false; 3];
    for option in value.into_iter().flat_map(|list| list.split(|byte| *byte == b',')) {
        let option = option.strip_prefix(b" ").unwrap_or(option);
        let option = std::str::from_utf8(option).ok().filter(|option| is_plain_name(option))?;
        for (flag, name) in named.iter_mut().zip(["close", "keep-alive", "upgrade"]) {
            *flag |= option.eq_ignore_ascii_case(name);
        }
    }
    (!(named[0] && named[1])).then_some(named)
}

fn header_map(lines: &[httparse::Header], shared: impl Fn(&[u8]) -> Bytes) -> Option<HeaderMap> {
    let mut headers = HeaderMap::with_capacity(lines.len());
    for line in lines {
        let value = if line.value.is_empty() { Bytes::new() } else { shared(line.value) };
        match headers.entry(HeaderName::from_bytes(line.name.as_bytes()).ok()?) {
            Entry::Vacant(place) => drop(place.insert(HeaderValue::from_maybe_shared(value).ok()?)),
            Entry::Occupied(mut first) => {
                // Those that proxies repeat. Node has a list of names whose second line it drops.
                let joint = match first.key() {
                    name if name == COOKIE => "; ",
                    name if name == "via" || name == "forwarded" || name.as_str().starts_with("x-") => ", ",
                    _ => return None,
                };
                first.insert(
                    HeaderValue::from_bytes(&[first.get().as_bytes(), joint.as_bytes(), &value].concat()).ok()?,
                );
            }
        }
    }
    Some(headers)
}

/// Where `part`, a slice of `text`, lies in it.
fn range_in(text: &[u8], part: &[u8]) -> std::ops::Range<usize> {
    let start = part.as_ptr().addr() - text.as_ptr().addr();
    start..start + part.len()
}
