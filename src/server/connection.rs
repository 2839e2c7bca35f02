//! One client's connection: its requests in turn, and who answers each.

use std::future::pending;
use std::net::SocketAddr;
use std::panic::AssertUnwindSafe;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::{Buf, Bytes};
use futures_util::{FutureExt, StreamExt, stream};
use http::{HeaderMap, Method, StatusCode};
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::time::{Instant, Sleep, sleep};
use tokio_util::sync::{CancellationToken, WaitForCancellationFuture};

use super::head::{self, Parsed, PlainHead};
use super::node::Addresses;
use super::reader::{Framing, Reader, Stop};
use super::shared::{Route, Shared};
use super::writer::{Broken, Terms, Writer};
use crate::clock::{DAY, Millis, SECOND, within};
use crate::error::panicked;
use crate::json;
use crate::net::{Body, cut_short};
use crate::request::{Door, Extras, Head, Reply};

/// How long a request that may already be on its way is waited for: past the keep-alive time that the client was
/// told, and when the server is closing, on a connection that is new or has only just been answered.
const GRACE: Millis = SECOND;
/// Closing with bytes unread resets the connection, which can cost the client the answer.
const LINGER: Millis = 2 * SECOND;

struct Connection<'a, 'token> {
    server: &'a Shared,
    reader: Reader<'a>,
    writer: Writer<'a>,
    peer: SocketAddr,
    local: SocketAddr,
    /// For Node, made when it is first needed.
    addresses: Option<String>,
    /// One for all waits, since moving a timer is much cheaper than making one.
    timer: Pin<&'a mut Sleep>,
    closing: Pin<&'a mut WaitForCancellationFuture<'token>>,
}

pub async fn serve(server: Arc<Shared>, mut stream: TcpStream, cut: CancellationToken) {
    let (Ok(peer), Ok(local), Ok(())) = (stream.peer_addr(), stream.local_addr(), stream.set_nodelay(true)) else {
        return;
    };
    let ((reading, writing), has_begun) = (stream.split(), AtomicBool::new(false));
    let timer = pin!(sleep(Duration::ZERO));
    let closing = pin!(server.closing.cancelled());
    let (reader, writer) = (Reader::new(reading), Writer::new(writing, &has_begun));
    let mut connection = Connection { server: &server, reader, writer, peer, local, addresses: None, timer, closing };
    if let Some(Err(Stop::With(status))) = cut.run_until_cancelled(connection.run()).await {
        connection.writer.refuse(status);
    }
}

impl Connection<'_, '_> {
    async fn run(&mut self) -> Result<(), Stop> {
        let mut is_new = true;
        loop {
            self.writer.has_begun.store(false, Ordering::Relaxed);
            let head = self.next_head(std::mem::take(&mut is_new)).await?;
            // Boxed, so that an idle connection does not hold the room for a request.
            if !Box::pin(self.dispatch(head)).await? {
                return Ok(());
            }
        }
    }

    /// `None` if what comes next is for Node's parser to judge.
    async fn next_head(&mut self, is_new: bool) -> Result<Option<PlainHead>, Stop> {
        let (limits, mut begun_at) = (&self.server.limits, Instant::now());
        // Some clients send an empty line after a body (RFC 9112 section 2.2), and it begins no request.
        for _ in 0..2 {
            if self.reader.buffer == b"\r\n"[..] {
                self.reader.buffer.clear();
            }
            if self.reader.buffer.is_empty() {
                self.await_request(begun_at, is_new).await?;
                begun_at = Instant::now();
            }
        }
        let mut searched = 0;
        loop {
            let buffer = &self.reader.buffer;
            // A head that comes a byte at a time is parsed once a line.
            let is_worth_parsing = searched == 0 || buffer[searched..].contains(&b'\n');
            searched = buffer.len();
            match if is_worth_parsing { head::parse(buffer) } else { Parsed::Incomplete } {
                Parsed::Plain(head) if head.bytes.len() <= limits.max_header_size => {
                    self.reader.deadline =
                        (limits.request_timeout > 0).then(|| after(begun_at, limits.request_timeout));
                    return Ok(Some(head));
                }
                Parsed::Incomplete if searched <= limits.max_header_size => {}
                _ => return Ok(None),
            }
            self.timer.as_mut().reset(after(begun_at, limits.headers_timeout));
            tokio::select! {
                biased;
                () = &mut self.timer => return Err(Stop::With(StatusCode::REQUEST_TIMEOUT)),
                has_more = self.reader.fill() => if !has_more { return Ok(None) },
            }
        }
    }

    async fn await_request(&mut self, since: Instant, is_new: bool) -> Result<(), Stop> {
        let limits = &self.server.limits;
        let (patience, unheard) = match (is_new, limits.keep_alive_timeout) {
            (true, _) => (limits.headers_timeout, Stop::With(StatusCode::REQUEST_TIMEOUT)),
            (false, 0) => (0, Stop::Silently),
            (false, idle) => (idle + GRACE, Stop::Silently),
        };
        self.timer.as_mut().reset(after(since, patience));
        let is_expected = is_new || self.server.closing.is_cancelled();
        let has_request = tokio::select! {
            biased;
            has_request = self.reader.fill() => has_request,
            () = &mut self.timer => return Err(unheard),
            () = &mut self.closing => is_expected && Box::pin(within(GRACE, self.reader.fill())).await == Some(true),
        };
        if has_request { Ok(()) } else { Err(Stop::Silently) }
    }

    /// Says whether the connection can carry another request.
    async fn dispatch(&mut self, head: Option<PlainHead>) -> Result<bool, Stop> {
        let Some(mut head) = head else { return self.leave_to_node().await };
        let claimed = head.headers.take().and_then(|headers| Some((self.server.route_for(&head.target)?, headers)));
        if claimed.is_none() && head.manner.opens_websocket {
            return self.leave_to_node().await;
        }
        self.reader.buffer.advance(head.bytes.len());
        self.reader.framing = head.framing;
        let stays_open = match claimed {
            Some((route, headers)) => self.answer(&route, head, headers).await?,
            None => self.ask_node(head).await?,
        };
        if stays_open {
            self.reader.discard_body().await?;
        } else if !matches!(self.reader.framing, Framing::ENDED | Framing::UntilClose) {
            self.writer.end().await;
            within(LINGER, self.reader.discard_body()).await;
        }
        Ok(stays_open)
    }

    async fn leave_to_node(&mut self) -> Result<bool, Stop> {
        (self.reader.framing, self.reader.deadline) = (Framing::UntilClose, None);
        let first = self.reader.buffer.split().freeze();
        self.relay(first).await.map(|()| false)
    }

    async fn ask_node(&mut self, PlainHead { bytes, manner, .. }: PlainHead) -> Result<bool, Stop> {
        let first = match self.reader.whole_body() {
            Some(body) if !body.is_empty() => [bytes, body].concat().into(),
            _ => bytes,
        };
        self.relay(first).await.map(|()| manner.keeps_alive)
    }

    async fn relay(&mut self, first: Bytes) -> Result<(), Stop> {
        let addresses = self.addresses.get_or_insert_with(|| json::encode(&Addresses::new(self.peer, self.local)));
        Box::pin(self.server.node.relay(addresses, first, &mut self.reader, &mut self.writer)).await
    }

    async fn answer(&mut self, route: &Route, plain: PlainHead, headers: HeaderMap) -> Result<bool, Stop> {
        let Self { server, reader, writer, peer, closing, .. } = self;
        let (PlainHead { method, target, mut manner, .. }, has_begun) = (plain, writer.has_begun);
        let is_socket = manner.opens_websocket;
        if manner.expects_continue {
            writer.write(&b"HTTP/1.1 100 Continue\r\n\r\n"[..]).await.map_err(|_| Stop::Silently)?;
            has_begun.store(false, Ordering::Relaxed);
        }
        if is_socket {
            reader.deadline = None;
        }
        let (feed, body) = reader.whole_body().map_or_else(piped_body, |bytes| (None, Body::Full(bytes)));
        let base_path = Some(route.claim.base_path.clone()).filter(|path| !path.is_empty());
        let head = Head {
            call_id: 0,
            method: method.clone(),
            target: target.clone(),
            headers,
            peer: Some(peer.ip()),
            door: if is_socket { Door::Socket } else { Door::Node }.abilities(),
            extras: Extras { base_path, ..Extras::default() },
        };
        let answering = async {
            // Boxed, so that a stream does not hold the pipeline's state for as long as it lasts.
            let handled = AssertUnwindSafe(Box::pin(route.gateway.handle(head, body))).catch_unwind().await;
            let reply = handled.unwrap_or_else(|_| Reply::refusal(&panicked()));
            manner.keeps_alive &= !is_socket && !server.closing.is_cancelled();
            let keep_alive_timeout = server.limits.keep_alive_timeout;
            writer.reply(reply, Terms { manner, has_body: method != Method::HEAD, keep_alive_timeout }).await
        };
        let listening = async {
            if let Some(feed) = feed {
                pipe(reader, feed).await?;
            }
            // As in Node, a client that sends no more has left. An open WebSocket alone may still be sent to.
            reader.until_ended().await;
            if is_socket && has_begun.load(Ordering::Relaxed) { pending().await } else { Err(Stop::Silently) }
        };
        let answered = tokio::select! {
            biased;
            answered = answering => answered,
            left = listening => return left,
            () = closing, if is_socket => return Err(Stop::Silently),
        };
        answered.map_err(|broken| {
            if let Broken::Failed(error) = broken {
                route.gateway.report_broken_answer(Head { method, target, ..Head::default() }, &error);
            }
            Stop::Silently
        })
    }
}

/// Pieces of a body, and then `None`.
type Feed = mpsc::Sender<Option<Bytes>>;

fn piped_body() -> (Option<Feed>, Body) {
    let (feed, pieces) = mpsc::channel(2);
    let chunks = stream::try_unfold(pieces, |mut pieces: mpsc::Receiver<Option<Bytes>>| async move {
        // Only an explicit end is one: a cut body must not pass for a whole one.
        Ok(pieces.recv().await.ok_or_else(cut_short)?.map(|piece| (piece, pieces)))
    });
    (Some(feed), Body::Stream(chunks.fuse().boxed()))
}

/// Reads the body to its end, whether or not anyone still wants it.
async fn pipe(reader: &mut Reader<'_>, feed: Feed) -> Result<(), Stop> {
    loop {
        let piece = reader.next_piece().await?;
        let has_ended = piece.is_none();
        let _ = feed.send(piece).await;
        if has_ended {
            return Ok(());
        }
    }
}

/// A limit of 0 is none.
fn after(start: Instant, limit: Millis) -> Instant {
    start + Duration::from_millis(if limit == 0 { 365 * DAY } else { limit.min(365 * DAY) })
}
