//! A request's body on its way upstream: limited, and kept for a retry when it is small.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use http::{HeaderMap, Method};
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::clock::{Millis, within};
use crate::error::{Code, Error, Result};
use crate::headers::header;
use crate::net::Body;

/// A body up to this size can be sent again, after a refresh or a stale connection.
const MAX_REPLAYABLE: usize = 1024 * 1024;
/// What all such copies in the process may hold together.
const RETRY_BUDGET: usize = 64 * 1024 * 1024;
/// The default limit for a body that must be checked before it is sent, and what all of those may hold together.
const MAX_CHECKED: u64 = 16 * 1024 * 1024;
const CHECK_BUDGET: usize = 256 * 1024 * 1024;
/// So much of each body is not counted, so that large uploads cannot take the retry from ordinary calls.
const UNCOUNTED: usize = 16 * 1024;
/// A body of unknown length is read ahead while it keeps coming, so that a short one gets a Content-Length.
const PATIENCE: Millis = 25;

pub struct Upload {
    body: Option<Body>,
    length: Option<u64>,
    /// When a streamed body last moved. The time-out counts from there.
    moved_at: Option<Arc<Mutex<Instant>>>,
}

impl Upload {
    pub async fn new(body: Body, length: Option<u64>, limit: Option<u64>, timeout: Millis) -> Result<Self> {
        let known = if let Body::Full(bytes) = &body { Some(bytes.len() as u64) } else { length };
        if let Some(limit) = limit.filter(|limit| known > Some(*limit)) {
            return Err(too_large(limit));
        }
        let Body::Stream(chunks) = body else { return Ok(Self { body: Some(body), length: known, moved_at: None }) };
        let moved_at = Arc::new(Mutex::new(Instant::now()));
        let (progress, mut size) = (moved_at.clone(), 0);
        let counted = Body::Stream(Box::pin(chunks.map(move |chunk| {
            *progress.lock() = Instant::now();
            size += chunk.as_ref().map_or(0, |chunk| chunk.len() as u64);
            match (limit, length) {
                (Some(limit), _) if size > limit => Err(too_large(limit)),
                // hyper would cut it short, and report success.
                (_, Some(length)) if size > length => {
                    Err(Code::BadRequest.because("The body is longer than its Content-Length."))
                }
                _ => chunk,
            }
        })));
        let body = match length {
            Some(length) if length > MAX_REPLAYABLE as u64 => counted,
            // A body that stalls is streamed after all, and so meets the time-out.
            Some(_) => copy_for_retry(counted, timeout).await?,
            None => copy_for_retry(counted.begun(timeout).await, PATIENCE).await?,
        };
        Ok(match &body {
            Body::Full(bytes) => Self { length: Some(bytes.len() as u64), body: Some(body), moved_at: None },
            Body::Stream(_) => Self { length, body: Some(body), moved_at: Some(moved_at) },
        })
    }

    pub fn is_replayable(&self) -> bool {
        matches!(self.body, Some(Body::Full(_)))
    }

    pub fn moved_at(&self) -> Option<Instant> {
        self.moved_at.as_ref().map(|at| *at.lock())
    }

    /// The body for one attempt, with its length written to `headers`.
    pub fn take(&mut self, method: &Method, headers: &mut HeaderMap) -> Body {
        // Some servers answer 411 to a POST without a length.
        let expects_body = matches!(*method, Method::POST | Method::PUT | Method::PATCH);
        if let Some(length) = self.length.filter(|length| *length > 0 || expects_body) {
            headers.insert(CONTENT_LENGTH, length.into());
        }
        match &self.body {
            Some(Body::Full(bytes)) => Body::Full(bytes.clone()),
            _ => self.body.take().unwrap_or(Body::EMPTY),
        }
    }

    /// PHP parses multipart only in a POST, so Laravel takes the real method from a `_method` field.
    pub fn spoof_method(&mut self, method: &mut Method, headers: &HeaderMap) {
        let boundary = header(headers, CONTENT_TYPE).and_then(multipart_boundary);
        let Some(boundary) = boundary.filter(|_| matches!(*method, Method::PUT | Method::PATCH)) else { return };
        let field = Bytes::from(format!(
            "--{boundary}\r\nContent-Disposition: form-data; name=\"_method\"\r\n\r\n{method}\r\n"
        ));
        self.length = self.length.map(|length| length + field.len() as u64);
        self.body = self.body.take().map(|body| match body {
            Body::Full(rest) => recounted([field, rest].concat().into()),
            Body::Stream(rest) => Body::Stream(stream::iter([Ok(field)]).chain(rest).boxed()),
        });
        *method = Method::POST;
    }
}

/// `Full` if the body ends within its own limit and the budget. Bytes count as they arrive, and not as they are
/// announced, so that holding the budget takes as many bytes as it has.
async fn copy_for_retry(body: Body, patience: Millis) -> Result<Body> {
    let mut share = BudgetShare::of(&LEFT_FOR_RETRIES);
    let body = body.gathered_while(|size| size <= MAX_REPLAYABLE && share.grow_to(size), Some(patience)).await?;
    if share.bytes == 0 {
        return Ok(body);
    }
    // What was read ahead is the first chunk, and it counts until the connection too has let go of it.
    let mut share = Some(share);
    let mut count = move |bytes| match share.take() {
        Some(share) => share.attach_to(bytes),
        None => bytes,
    };
    Ok(match body {
        Body::Full(bytes) => Body::Full(count(bytes)),
        Body::Stream(chunks) => Body::Stream(chunks.map_ok(count).boxed()),
    })
}

/// A copy that takes the place of a counted one.
fn recounted(bytes: Bytes) -> Body {
    let mut share = BudgetShare::of(&LEFT_FOR_RETRIES);
    if share.grow_to(bytes.len().min(MAX_REPLAYABLE)) {
        return Body::Full(share.attach_to(bytes));
    }
    Body::Stream(Body::Full(bytes).into_stream())
}

static LEFT_FOR_RETRIES: AtomicUsize = AtomicUsize::new(RETRY_BUDGET);
static LEFT_FOR_CHECKS: AtomicUsize = AtomicUsize::new(CHECK_BUDGET);

/// Bytes of a budget, which go back when this is dropped.
struct BudgetShare {
    left: &'static AtomicUsize,
    bytes: usize,
}

impl BudgetShare {
    fn of(left: &'static AtomicUsize) -> Self {
        Self { left, bytes: 0 }
    }

    #[allow(deprecated, reason = "`try_update`, which replaces it in 1.99, needs 1.95")]
    fn grow_to(&mut self, size: usize) -> bool {
        let more = size.saturating_sub(UNCOUNTED + self.bytes);
        let take = |left: usize| left.checked_sub(more);
        if more > 0 && self.left.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take).is_err() {
            return false;
        }
        self.bytes += more;
        true
    }

    fn attach_to(self, bytes: Bytes) -> Bytes {
        Bytes::from_owner(CountedBytes { bytes, _share: self })
    }
}

impl Drop for BudgetShare {
    fn drop(&mut self) {
        self.left.fetch_add(self.bytes, Ordering::Relaxed);
    }
}

struct CountedBytes {
    bytes: Bytes,
    _share: BudgetShare,
}

impl AsRef<[u8]> for CountedBytes {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// Reads a body that must be small, such as a login's.
pub async fn read_small(body: Body, limit: usize, timeout: Millis) -> Result<Bytes> {
    let stalled = || Code::BadRequest.because("The request's body did not arrive in time.");
    let bytes = within(timeout, body.collect_up_to(limit)).await.ok_or_else(stalled)??;
    bytes.ok_or_else(|| {
        Code::PayloadTooLarge.because(format!("The body is over this route's limit of {} KiB.", limit / 1024))
    })
}

/// Reads a body of which no byte may be sent before all of it has been checked.
pub async fn read_to_check(body: Body, limit: Option<u64>, timeout: Millis) -> Result<Bytes> {
    let limit = limit.unwrap_or(MAX_CHECKED).min(CHECK_BUDGET as u64);
    let (mut share, mut size, mut is_busy) = (BudgetShare::of(&LEFT_FOR_CHECKS), 0, false);
    let may_hold = |so_far| {
        (size, is_busy) = (so_far as u64, !share.grow_to(so_far));
        size <= limit && !is_busy
    };
    match body.gathered_while(may_hold, Some(timeout)).await? {
        Body::Full(bytes) if bytes.len() as u64 <= limit => Ok(share.attach_to(bytes)),
        Body::Stream(_) if size <= limit && is_busy => {
            Err(Code::RateLimited.because("Too many large requests are being checked. Try again shortly."))
        }
        Body::Stream(_) if size <= limit => Err(Code::BadRequest.because("The request's body did not arrive in time.")),
        _ => Err(too_large(limit)),
    }
}

pub fn multipart_boundary(content_type: &str) -> Option<&str> {
    let mut parts = content_type.split(';').map(str::trim);
    parts.next().filter(|kind| kind.eq_ignore_ascii_case("multipart/form-data"))?;
    let (_, boundary) =
        parts.filter_map(|part| part.split_once('=')).find(|(name, _)| name.eq_ignore_ascii_case("boundary"))?;
    Some(boundary.trim_matches('"'))
}

fn too_large(limit: u64) -> Error {
    Code::PayloadTooLarge.because(format!("The body is over the limit of {limit} bytes that `proxy.maxBodySize` sets."))
}
