//! Requests that Node answers. Each has a number, and there a socket that `js/node/own-connections/socket.ts` makes.
//!
//! Node's parser sees the head as it came and then that request's body, and nothing after it. What Node writes goes to
//! the client unread.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use bytes::{Buf, Bytes};
use parking_lot::Mutex;
use serde::Serialize;
use tokio::sync::{Notify, Semaphore, mpsc};

use super::reader::{Framing, Reader, Stop};
use super::writer::{LAST_CHUNK, Writer, framed};
use crate::clock::{Millis, SECOND, sleep};

/// Pieces of a request that may be on their way at once.
const WINDOW: usize = 4;
/// How long Node has for its last bytes once the client sends no more. A handler that does not read would never notice.
const LAST_WORD: Millis = 2 * SECOND;

/// What happens on one of Node's sockets.
pub enum ToNode {
    /// It opens, with its first bytes.
    Open {
        /// `Addresses`, as JSON.
        addresses: String,
        /// It carries the rest of the connection, and not just one request.
        is_whole: bool,
        /// The first bytes.
        bytes: Bytes,
    },
    /// More bytes, for which Node then gives credit.
    Bytes(Bytes),
    /// The client sends no more.
    End,
    /// What Node wrote before its `Flush` or `End` has gone out.
    Flushed,
    /// The connection has closed.
    Closed,
}

/// What Node does with a socket, besides writing to it.
#[derive(Clone, Copy)]
#[cfg_attr(test, derive(ts_rs::TS), ts(repr(enum)))]
pub enum FromNode {
    /// It has read a piece of the request.
    Credit,
    /// It waits for what it wrote to go out.
    Flush,
    /// It writes no more.
    End,
    /// It has read the request and written the answer, and the connection may carry another.
    Answered,
    /// It has closed the connection.
    Destroy,
}

/// The two ends of a connection, as a `net.Socket` names them.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct Addresses {
    remote_address: String,
    remote_port: u16,
    local_address: String,
    local_port: u16,
}

/// Node's server, as the connections reach it.
pub struct Node {
    send: Box<dyn Fn(u32, ToNode) + Send + Sync>,
    sockets: Mutex<HashMap<u32, Arc<Socket>>>,
    next_id: AtomicU32,
}

struct Socket {
    /// Bounded by Node, which waits for a `Flush` now and then.
    outgoing: mpsc::UnboundedSender<Outgoing>,
    credit: Semaphore,
    destroyed: Notify,
}

enum Outgoing {
    Bytes(Bytes),
    Action(FromNode),
}

/// Tells Node when a socket's connection has gone, however that came about.
struct Registration<'a> {
    node: &'a Node,
    id: u32,
}

impl FromNode {
    /// In the order of their numbers.
    pub const ALL: [Self; 5] = [Self::Credit, Self::Flush, Self::End, Self::Answered, Self::Destroy];
}

impl Addresses {
    pub(super) fn new(remote: SocketAddr, local: SocketAddr) -> Self {
        let (remote_address, local_address) = (remote.ip().to_string(), local.ip().to_string());
        Self { remote_address, remote_port: remote.port(), local_address, local_port: local.port() }
    }
}

impl Node {
    /// `send` gets a socket's number and its events, in order.
    pub fn new(send: impl Fn(u32, ToNode) + Send + Sync + 'static) -> Self {
        Self { send: Box::new(send), sockets: Mutex::default(), next_id: 0.into() }
    }

    /// Node has written to a socket.
    pub fn write(&self, id: u32, bytes: Bytes) {
        if let Some(socket) = self.sockets.lock().get(&id) {
            // A connection that has closed has no use for it.
            let _ = socket.outgoing.send(Outgoing::Bytes(bytes));
        }
    }

    /// Node has done something else to it.
    pub fn act(&self, id: u32, action: FromNode) {
        let is_last = matches!(action, FromNode::Answered | FromNode::Destroy);
        let socket = if is_last { self.sockets.lock().remove(&id) } else { self.sockets.lock().get(&id).cloned() };
        let Some(socket) = socket else { return };
        match action {
            FromNode::Credit => socket.credit.add_permits(1),
            FromNode::Destroy => socket.destroyed.notify_one(),
            _ => drop(socket.outgoing.send(Outgoing::Action(action))),
        }
    }

    /// Gives Node `first`, and then the body that `reader` is at. `Ok` if the connection may carry another request.
    pub(super) async fn relay(
        &self,
        addresses: &str,
        first: Bytes,
        reader: &mut Reader<'_>,
        writer: &mut Writer<'_>,
    ) -> Result<(), Stop> {
        let (outgoing, from_node) = mpsc::unbounded_channel();
        let socket = Arc::new(Socket { outgoing, credit: Semaphore::new(WINDOW), destroyed: Notify::new() });
        // Within JavaScript's small integers.
        let id = self.next_id.fetch_add(1, Ordering::Relaxed) & 0x3fff_ffff;
        self.sockets.lock().insert(id, socket.clone());
        let _registration = Registration { node: self, id };
        let is_whole = reader.framing == Framing::UntilClose;
        (self.send)(id, ToNode::Open { addresses: addresses.to_owned(), is_whole, bytes: first });
        tokio::select! {
            // What Node wrote just before it closed the socket, such as its 400, still goes out.
            biased;
            outcome = self.pass_answer(id, from_node, writer) => outcome,
            () = socket.destroyed.notified() => Err(Stop::Silently),
            ended = self.pass_request(id, &socket, reader) => ended.and(Err(Stop::Silently)),
        }
    }

    /// Resolves when the client has left.
    async fn pass_request(&self, id: u32, socket: &Socket, reader: &mut Reader<'_>) -> Result<(), Stop> {
        let is_chunked = matches!(reader.framing, Framing::Chunked(_));
        // Chunks are framed anew, so that Node finds the end where we did.
        while let Some(mut piece) = reader.next_piece().await? {
            if is_chunked {
                let mut chunk = framed(piece);
                piece = chunk.copy_to_bytes(chunk.remaining());
            }
            tokio::select! {
                biased;
                Ok(credit) = socket.credit.acquire() => credit.forget(),
                () = reader.until_hung_up() => return Ok(()),
            }
            (self.send)(id, ToNode::Bytes(piece));
        }
        if is_chunked {
            (self.send)(id, ToNode::Bytes(Bytes::from_static(LAST_CHUNK)));
        }
        reader.until_ended().await;
        (self.send)(id, ToNode::End);
        sleep(LAST_WORD).await;
        Ok(())
    }

    async fn pass_answer(
        &self,
        id: u32,
        mut from_node: mpsc::UnboundedReceiver<Outgoing>,
        writer: &mut Writer<'_>,
    ) -> Result<(), Stop> {
        loop {
            match from_node.recv().await.ok_or(Stop::Silently)? {
                Outgoing::Bytes(bytes) => writer.write(bytes).await.map_err(|_| Stop::Silently)?,
                Outgoing::Action(FromNode::Answered) => return Ok(()),
                Outgoing::Action(action) => {
                    if matches!(action, FromNode::End) {
                        writer.end().await;
                    }
                    (self.send)(id, ToNode::Flushed);
                }
            }
        }
    }
}

impl Drop for Registration<'_> {
    fn drop(&mut self) {
        if self.node.sockets.lock().remove(&self.id).is_some() {
            (self.node.send)(self.id, ToNode::Closed);
        }
    }
}
