//! The server of `ownConnections`, as JavaScript holds it.

use std::sync::Arc;

use bytes::Bytes;
use napi_derive::napi;

use super::bridge::{Bridge, Event, Listener, runtime};
use super::engine::Engine;
use super::{from_json, thrown};
use crate::error::Code;
use crate::host::Signal;
use crate::server::{self, FromNode, Node, ToNode};

#[napi]
pub struct Server {
    server: Arc<server::Server>,
    bridge: Arc<Bridge>,
}

#[napi]
impl Server {
    #[napi(constructor, catch_unwind)]
    pub fn new(limits: String, listener: Listener) -> napi::Result<Self> {
        let bridge = Bridge::new(listener)?;
        let queue = bridge.clone();
        let node = Node::new(move |socket, event| queue.send(event_of(socket, event)));
        Ok(Self { server: server::Server::new(from_json(&limits).map_err(thrown)?, node), bridge })
    }

    #[napi(catch_unwind)]
    pub fn add_route(&self, rules: String, engine: &Engine) -> napi::Result<()> {
        from_json(&rules).and_then(|rules| self.server.add_route(rules, engine.gateway())).map_err(thrown)
    }

    #[napi(catch_unwind)]
    pub fn accept_from(&self, descriptor: i32) -> napi::Result<()> {
        let _inside = runtime().map_err(thrown)?.enter();
        let unusable = |why| Code::Misconfigured.because(format!("its socket cannot be shared: {why}."));
        self.server.accept_from(descriptor).map_err(unusable).map_err(thrown)
    }

    /// Says whether it took the connection.
    #[napi(catch_unwind)]
    pub fn adopt(&self, descriptor: i32) -> napi::Result<bool> {
        let _inside = runtime().map_err(thrown)?.enter();
        Ok(self.server.adopt(descriptor).is_ok())
    }

    #[napi(catch_unwind)]
    pub fn write(&self, socket: u32, bytes: &[u8]) {
        self.server.node().write(socket, Bytes::copy_from_slice(bytes));
    }

    #[napi(catch_unwind)]
    pub fn act(&self, socket: u32, action: u32) {
        self.server.node().act(socket, FromNode::ALL[action as usize]);
    }

    /// A `Done` event for `call` follows the last connection.
    #[napi(catch_unwind)]
    pub fn close(&self, call: u32) -> napi::Result<()> {
        let (closed, bridge) = (self.server.close(), self.bridge.clone());
        runtime().map_err(thrown)?.spawn(async move {
            closed.await;
            bridge.signal(Signal::Done, call, Some("null".into()));
        });
        Ok(())
    }

    #[napi(catch_unwind)]
    pub fn cut_connections(&self) {
        self.server.cut_connections();
    }
}

/// As when a worker thread exits.
impl Drop for Server {
    fn drop(&mut self) {
        drop(self.server.close());
        self.server.cut_connections();
    }
}

fn event_of(socket: u32, event: ToNode) -> Event {
    let plain = |signal| Event::new(signal, socket, None);
    match event {
        ToNode::Open { addresses, is_whole, bytes } => {
            Event { text: Some(addresses), number: is_whole.into(), bytes: Some(bytes), ..plain(Signal::Head) }
        }
        ToNode::Bytes(bytes) => Event { bytes: Some(bytes), ..plain(Signal::Chunk) },
        ToNode::End => plain(Signal::End),
        ToNode::Flushed => plain(Signal::WantBody),
        ToNode::Closed => plain(Signal::Failed),
    }
}
