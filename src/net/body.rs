//! The body of a request or a response.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use async_compression::tokio::bufread::{BrotliDecoder, DeflateDecoder, GzipDecoder, ZlibDecoder, ZstdDecoder};
use async_compression::zstd::DParameter;
use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use http::HeaderMap;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH};
use http_body::{Frame, SizeHint};
use tokio::io::{AsyncBufReadExt, AsyncRead};
use tokio::time::{Instant, timeout_at};
use tokio_util::io::{ReaderStream, StreamReader};

use crate::clock::{Millis, within};
use crate::error::{Code, Error, Result, quoted};

/// 8 MiB, the most that HTTP allows (RFC 9659). The format's own default is 128 MiB.
const ZSTD_WINDOW_LOG: u32 = 23;

/// Bytes at hand, or bytes still to come.
pub enum Body {
    /// All of it, so it can be sent again.
    Full(Bytes),
    /// Read on demand, which is what gives backpressure.
    Stream(BoxStream<'static, Result<Bytes>>),
}

impl Body {
    /// No body.
    pub const EMPTY: Self = Self::Full(Bytes::new());

    /// The chunks, whichever kind this is.
    pub fn into_stream(self) -> BoxStream<'static, Result<Bytes>> {
        match self {
            Self::Full(bytes) => stream::iter([Ok(bytes)]).boxed(),
            Self::Stream(chunks) => chunks,
        }
    }

    /// Reads ahead, and is `Full` if the end comes within `limit` bytes with no pause over `patience`.
    pub(crate) async fn gathered(self, limit: usize, patience: Option<Millis>) -> Result<Self> {
        self.gathered_while(|size| size <= limit, patience).await
    }

    /// As `gathered`, for as long as `may_hold` allows the size so far. What was read becomes one chunk, since a
    /// sender can make its chunks a byte each.
    pub(crate) async fn gathered_while(
        self,
        mut may_hold: impl FnMut(usize) -> bool,
        patience: Option<Millis>,
    ) -> Result<Self> {
        let Self::Stream(mut rest) = self else { return Ok(self) };
        // The usual body is one chunk, which is not copied.
        let (mut only, mut joined) = (Bytes::new(), Vec::new());
        let mut has_ended = false;
        while !has_ended && may_hold(only.len() + joined.len()) {
            let next = match (rest.next().now_or_never(), patience) {
                (Some(ready), _) => Some(ready),
                (None, Some(patience)) => within(patience, rest.next()).await,
                (None, None) => Some(rest.next().await),
            };
            let Some(next) = next else { break };
            match next.transpose()? {
                Some(chunk) if only.is_empty() && joined.is_empty() => only = chunk,
                Some(chunk) => {
                    joined.extend_from_slice(&std::mem::take(&mut only));
                    joined.extend_from_slice(&chunk);
                }
                None => has_ended = true,
            }
        }
        joined.shrink_to_fit();
        let read = if joined.is_empty() { only } else { joined.into() };
        Ok(match (has_ended, read.is_empty()) {
            (true, _) => Self::Full(read),
            (false, true) => Self::Stream(rest),
            (false, false) => Self::Stream(stream::iter([Ok(read)]).chain(rest).boxed()),
        })
    }

    /// Waits up to `patience` for the first chunk, or to learn that there is none.
    pub(crate) async fn begun(self, patience: Millis) -> Self {
        let mut chunks = Box::pin(self.into_stream().peekable());
        within(patience, chunks.as_mut().peek()).await;
        Self::Stream(chunks)
    }

    /// Fails with `backend_timeout` if its end has not come after `limit`.
    pub(crate) fn ending_within(self, limit: Millis) -> Self {
        let deadline = Instant::now() + Duration::from_millis(limit);
        let chunks = stream::try_unfold(self.into_stream(), move |mut rest| async move {
            let chunk = timeout_at(deadline, rest.try_next()).await.map_err(|_| timed_out())??;
            Ok(chunk.map(|chunk| (chunk, rest)))
        });
        Self::Stream(chunks.fuse().boxed())
    }

    /// All the bytes, or `None` as soon as there are more than `limit`.
    pub async fn collect_up_to(self, limit: usize) -> Result<Option<Bytes>> {
        Ok(match self.gathered(limit, None).await? {
            Self::Full(bytes) if bytes.len() <= limit => Some(bytes),
            _ => None,
        })
    }

    /// The first byte that is neither whitespace nor part of a byte-order mark, and the body unread.
    pub(crate) async fn peek(self) -> Result<(Option<u8>, Self)> {
        const MAX_CHUNKS: usize = 64;
        let (mut rest, mut read) = (self.into_stream().fuse(), Vec::new());
        let mut first = None;
        while first.is_none()
            && let Some(chunk) = rest.try_next().await?
        {
            first = chunk.iter().copied().find(|byte| !byte.is_ascii_whitespace() && !b"\xef\xbb\xbf".contains(byte));
            // Endless padding is taken for JSON, whose size is limited.
            first = first.or((read.len() == MAX_CHUNKS).then_some(b'{'));
            read.push(Ok(chunk));
        }
        Ok((first, Self::Stream(stream::iter(read).chain(rest).boxed())))
    }

    /// Undoes any Content-Encoding, and corrects `headers` to match.
    pub(crate) fn decoded(self, headers: &mut HeaderMap) -> Result<Self> {
        const MAX_LAYERS: usize = 3;
        if !headers.contains_key(CONTENT_ENCODING) {
            return Ok(self);
        }
        let listed =
            headers.get_all(CONTENT_ENCODING).iter().flat_map(|value| value.to_str().unwrap_or("?").split(','));
        let names: Vec<_> = listed
            .map(|name| name.trim().to_ascii_lowercase())
            .filter(|name| !name.is_empty() && name != "identity")
            .collect();
        let mut body = self;
        for name in names.iter().rev() {
            let codec = Codec::named(name).filter(|_| names.len() <= MAX_LAYERS).ok_or_else(|| {
                Code::BackendBadResponse
                    .because(format!("The backend's Content-Encoding, {}, cannot be decoded.", quoted(name)))
            })?;
            body = Self::Stream(stream::once(codec.decode(body)).try_flatten().map_err(undecodable).boxed());
            headers.remove(CONTENT_LENGTH);
        }
        headers.remove(CONTENT_ENCODING);
        Ok(body)
    }
}

impl From<String> for Body {
    fn from(text: String) -> Self {
        Self::Full(text.into())
    }
}

impl http_body::Body for Body {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>>>> {
        match self.get_mut() {
            Self::Full(bytes) if bytes.is_empty() => Poll::Ready(None),
            Self::Full(bytes) => Poll::Ready(Some(Ok(Frame::data(std::mem::take(bytes))))),
            Self::Stream(chunks) => chunks.poll_next_unpin(context).map_ok(Frame::data),
        }
    }

    fn is_end_stream(&self) -> bool {
        matches!(self, Self::Full(bytes) if bytes.is_empty())
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Full(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Self::Stream(_) => SizeHint::default(),
        }
    }
}

#[derive(Clone, Copy)]
enum Codec {
    Gzip,
    Deflate,
    Brotli,
    Zstd,
}

impl Codec {
    fn named(name: &str) -> Option<Self> {
        match name {
            "gzip" | "x-gzip" => Some(Self::Gzip),
            "deflate" => Some(Self::Deflate),
            "br" => Some(Self::Brotli),
            "zstd" => Some(Self::Zstd),
            _ => None,
        }
    }

    async fn decode(self, body: Body) -> io::Result<ReaderStream<Pin<Box<dyn AsyncRead + Send>>>> {
        let mut encoded = StreamReader::new(in_turns(body).map_err(io::Error::other));
        let first_byte = encoded.fill_buf().await?.first().copied();
        let decoder: Pin<Box<dyn AsyncRead + Send>> = match (self, first_byte) {
            (_, None) => Box::pin(encoded),
            (Self::Gzip, _) => {
                let mut gzip = GzipDecoder::new(encoded);
                gzip.multiple_members(true);
                Box::pin(gzip)
            }
            // RFC 9110 section 8.4.1.2: some servers leave out the zlib wrapper.
            (Self::Deflate, Some(first)) if first & 0x0f == 8 => Box::pin(ZlibDecoder::new(encoded)),
            (Self::Deflate, _) => Box::pin(DeflateDecoder::new(encoded)),
            (Self::Brotli, _) => Box::pin(BrotliDecoder::new(encoded)),
            (Self::Zstd, _) => {
                Box::pin(ZstdDecoder::with_params(encoded, &[DParameter::window_log_max(ZSTD_WINDOW_LOG)]))
            }
        };
        Ok(ReaderStream::with_capacity(decoder, 32 * 1024))
    }
}

/// A decoder's input in small pieces, each of which counts towards the task's turn on its thread. Input can decode to
/// nothing for hours, and neither a time-out nor any other request would run meanwhile.
fn in_turns(body: Body) -> BoxStream<'static, Result<Bytes>> {
    const PIECE: usize = 1024;
    let pieces = stream::try_unfold((body.into_stream(), Bytes::new()), |(mut rest, mut chunk)| async move {
        tokio::task::coop::consume_budget().await;
        if chunk.is_empty() {
            let Some(next) = rest.try_next().await? else { return Ok(None) };
            chunk = next;
        }
        let piece = chunk.split_to(chunk.len().min(PIECE));
        Ok(Some((piece, (rest, chunk))))
    });
    pieces.fuse().boxed()
}

pub(crate) fn timed_out() -> Error {
    Code::BackendTimeout.because("The backend did not answer in time. If it is just slow, raise `proxy.timeout`.")
}

pub(crate) fn cut_short() -> Error {
    Code::BadRequest.because("The request's body broke off.")
}

fn undecodable(error: io::Error) -> Error {
    let damaged = |error| {
        Code::BackendBadResponse
            .because("The backend's compressed answer is damaged or cut short, or needs too large a window.")
            .with_detail(error)
    };
    error.downcast().unwrap_or_else(damaged)
}
