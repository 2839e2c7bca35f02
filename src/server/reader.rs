//! The bytes that a client sends, and where a request's body ends.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;

use bytes::{Buf, Bytes, BytesMut};
use http::StatusCode;
use tokio::io::Interest;
use tokio::net::tcp::ReadHalf;
use tokio::time::{Instant, timeout_at};
use tokio_util::io::poll_read_buf;

use crate::clock::{Millis, SECOND, sleep};

const HEAD_READ: usize = 8 * 1024;
const BODY_READ: usize = 64 * 1024;
/// Node's limit for a chunk's extensions, and its usual one for trailers.
const MAX_METADATA: usize = 16 * 1024;

const HANG_UP_CHECK: Millis = SECOND / 2;

/// Why a connection ends before its time.
pub enum Stop {
    /// The client has gone, or there is nothing left to tell it.
    Silently,
    /// The client is told this status, unless an answer has begun.
    With(StatusCode),
}

const MALFORMED: Stop = Stop::With(StatusCode::BAD_REQUEST);

/// What is left of a body.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Framing {
    Length(u64),
    Chunked(ChunkPart),
    /// The rest of the connection.
    UntilClose,
}

/// What comes next in a chunked body.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ChunkPart {
    Size,
    Data(u64),
    DataEnd,
    Trailers { room: usize },
}

impl Framing {
    pub const CHUNKED: Self = Self::Chunked(ChunkPart::Size);
    pub const ENDED: Self = Self::Length(0);
}

/// Every method may be cancelled, and another go on where it stopped.
pub struct Reader<'a> {
    socket: ReadHalf<'a>,
    pub buffer: BytesMut,
    /// Of the current request.
    pub framing: Framing,
    /// When all of it must have come.
    pub deadline: Option<Instant>,
}

impl<'a> Reader<'a> {
    pub fn new(socket: ReadHalf<'a>) -> Self {
        Self { socket, buffer: BytesMut::new(), framing: Framing::ENDED, deadline: None }
    }

    /// Reads more of a head. `false` once the client sends no more.
    pub async fn fill(&mut self) -> bool {
        self.read(HEAD_READ).await.is_ok_and(|count| count > 0)
    }

    /// The body, if all of it is already here.
    pub fn whole_body(&mut self) -> Option<Bytes> {
        let Framing::Length(length) = self.framing else { return None };
        let bytes = Bytes::copy_from_slice(self.buffer.get(..usize::try_from(length).ok()?)?);
        self.buffer.advance(bytes.len());
        self.framing = Framing::ENDED;
        Some(bytes)
    }

    /// The next piece of the body, which is never empty, or `None` at its end.
    pub async fn next_piece(&mut self) -> Result<Option<Bytes>, Stop> {
        loop {
            if let Some(piece) = self.buffered_piece()? {
                return Ok(Some(piece));
            }
            if self.framing == Framing::ENDED {
                return Ok(None);
            }
            let read = match self.deadline {
                Some(deadline) => timeout_at(deadline, self.read(BODY_READ)).await,
                None => Ok(self.read(BODY_READ).await),
            };
            match read.map_err(|_| Stop::With(StatusCode::REQUEST_TIMEOUT))? {
                Ok(0) if self.framing == Framing::UntilClose => return Ok(None),
                Ok(0) => return Err(MALFORMED),
                Ok(_) => {}
                Err(_) => return Err(Stop::Silently),
            }
        }
    }

    pub async fn discard_body(&mut self) -> Result<(), Stop> {
        while self.next_piece().await?.is_some() {}
        Ok(())
    }

    /// Resolves when the client sends no more. Pipelined requests are read only so far, and wait for their turn.
    pub async fn until_ended(&mut self) {
        while self.buffer.len() < BODY_READ {
            if !self.fill().await {
                return;
            }
        }
        Box::pin(self.until_hung_up()).await;
    }

    /// As `until_ended`, for a client whose bytes are not being read. The system has no event for just that.
    pub async fn until_hung_up(&self) {
        loop {
            sleep(HANG_UP_CHECK).await;
            if self.socket.ready(Interest::READABLE).await.ok().is_none_or(|ready| ready.is_read_closed()) {
                return;
            }
        }
    }

    async fn read(&mut self, room: usize) -> std::io::Result<usize> {
        poll_fn(|context| {
            let mut read = Poll::Pending;
            if self.socket.as_ref().poll_read_ready(context)?.is_ready() {
                self.buffer.reserve(room);
                read = poll_read_buf(Pin::new(&mut self.socket), context, &mut self.buffer);
            }
            // A connection that waits holds no buffer.
            if read.is_pending() && self.buffer.is_empty() {
                self.buffer = BytesMut::new();
            }
            read
        })
        .await
    }

    fn buffered_piece(&mut self) -> Result<Option<Bytes>, Stop> {
        loop {
            let part = match self.framing {
                Framing::UntilClose => return Ok(self.take(u64::MAX).0),
                Framing::Length(left) => {
                    let (piece, left) = self.take(left);
                    self.framing = Framing::Length(left);
                    return Ok(piece);
                }
                Framing::Chunked(ChunkPart::Data(left)) => {
                    let (piece, left) = self.take(left);
                    self.framing = Framing::Chunked(if left == 0 { ChunkPart::DataEnd } else { ChunkPart::Data(left) });
                    return Ok(piece);
                }
                Framing::Chunked(part) => part,
            };
            let Some(line) = self.line(part)? else { return Ok(None) };
            self.framing = after_line(part, &line).ok_or(MALFORMED)?;
        }
    }

    /// Up to `most` bytes, and how many of those are still to come.
    fn take(&mut self, most: u64) -> (Option<Bytes>, u64) {
        let length = most.min(self.buffer.len() as u64);
        ((length > 0).then(|| self.buffer.split_to(length as usize).freeze()), most - length)
    }

    fn line(&mut self, part: ChunkPart) -> Result<Option<BytesMut>, Stop> {
        let (room, refusal) = match part {
            ChunkPart::Trailers { room } => (room, StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE),
            _ => (MAX_METADATA, StatusCode::PAYLOAD_TOO_LARGE),
        };
        let end = memchr::memchr(b'\n', &self.buffer);
        if end.unwrap_or(self.buffer.len()) > room {
            return Err(Stop::With(refusal));
        }
        let Some(end) = end else { return Ok(None) };
        let mut line = self.buffer.split_to(end + 1);
        line.truncate(line.strip_suffix(b"\r\n").ok_or(MALFORMED)?.len());
        Ok(Some(line))
    }
}

/// RFC 9112 section 7.1, with no white space allowed. Extensions and trailers are checked, and dropped.
fn after_line(part: ChunkPart, line: &[u8]) -> Option<Framing> {
    Some(Framing::Chunked(match part {
        ChunkPart::Size => {
            let (digits, extensions) = line.split_at(line.iter().take_while(|byte| byte.is_ascii_hexdigit()).count());
            match u64::from_str_radix(std::str::from_utf8(digits).ok()?, 16).ok()? {
                _ if !are_extensions(extensions) => return None,
                0 => ChunkPart::Trailers { room: MAX_METADATA },
                size => ChunkPart::Data(size),
            }
        }
        ChunkPart::DataEnd if line.is_empty() => ChunkPart::Size,
        ChunkPart::Trailers { .. } if line.is_empty() => return Some(Framing::ENDED),
        ChunkPart::Trailers { room } if is_trailer(line) => ChunkPart::Trailers { room: room.checked_sub(line.len())? },
        _ => return None,
    }))
}

fn are_extensions(mut rest: &[u8]) -> bool {
    while !rest.is_empty() {
        let Some(after_name) = rest.strip_prefix(b";").and_then(after_token) else { return false };
        let after_value = match after_name {
            [b'=', b'"', quoted @ ..] => after_quoted(quoted),
            [b'=', value @ ..] => after_token(value),
            other => Some(other),
        };
        let Some(after_value) = after_value else { return false };
        rest = after_value;
    }
    true
}

fn is_trailer(line: &[u8]) -> bool {
    let Some([b':', value @ ..]) = after_token(line) else { return false };
    let name = String::from_utf8_lossy(&line[..line.len() - value.len() - 1]).to_ascii_lowercase();
    !crate::headers::is_framing(&name) && http::HeaderValue::from_bytes(value).is_ok()
}

fn after_token(text: &[u8]) -> Option<&[u8]> {
    let length = text.iter().take_while(|b| b.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(b)).count();
    (length > 0).then(|| &text[length..])
}

/// Versions of Node differ on a backslash, so there may be none.
fn after_quoted(text: &[u8]) -> Option<&[u8]> {
    let length = text.iter().take_while(|byte| matches!(byte, b' '..=b'~') && !b"\"\\".contains(byte)).count();
    text[length..].strip_prefix(b"\"")
}
