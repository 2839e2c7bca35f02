//! The HTTP/1 server of `ownConnections`, which stands between the network and Node's.
//!
//! It reads only plainly written requests (`head`). Those that it has claimed go to the gateway, and the others to Node,
//! one at a time. At anything else, valid or not, Node gets the rest of the connection. So no byte is framed by both.

mod claim;
mod connection;
mod descriptor;
mod head;
mod node;
mod reader;
mod shared;
mod writer;

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::claim::Claim;
pub use self::claim::{ClaimRules, Pattern};
pub use self::node::{Addresses, FromNode, Node, ToNode};
pub use self::shared::ServerLimits;
use self::shared::{Route, Shared};
use crate::clock::{Millis, sleep};
use crate::error::Result;
use crate::gateway::Gateway;

/// The pause after a failed `accept`, which mostly means that the process has no descriptor left.
const ACCEPT_PAUSE: Millis = 100;

/// Stands in for one server of Node's. Its methods need a tokio runtime.
pub struct Server {
    shared: Arc<Shared>,
    /// Ends the connections that were open when it was current.
    cut: Mutex<CancellationToken>,
    connections: TaskTracker,
}

impl Server {
    /// A server with no connection and no route.
    pub fn new(limits: ServerLimits, node: Node) -> Arc<Self> {
        let shared = Arc::new(Shared::new(limits, node));
        Arc::new(Self { shared, cut: Mutex::default(), connections: TaskTracker::new() })
    }

    /// The way back from Node's server.
    pub fn node(&self) -> &Node {
        &self.shared.node
    }

    /// Gives `gateway` the requests that `rules` claim.
    pub fn add_route(&self, rules: ClaimRules, gateway: Arc<Gateway>) -> Result<()> {
        self.shared.add_route(Route { claim: Claim::new(rules)?, gateway });
        Ok(())
    }

    /// Serves a connection that Node has accepted and not read. Node is to close its own descriptor.
    pub fn adopt(&self, descriptor: i32) -> io::Result<()> {
        self.serve(TcpStream::from_std(descriptor::copy_connection(descriptor)?)?);
        Ok(())
    }

    /// Accepts beside Node, so that a new connection does not wait for JavaScript either.
    pub fn accept_from(self: &Arc<Self>, descriptor: i32) -> io::Result<()> {
        let (server, listener) = (self.clone(), TcpListener::from_std(descriptor::copy_listener(descriptor)?)?);
        self.connections.spawn(self.shared.closing.clone().run_until_cancelled_owned(async move {
            loop {
                match listener.accept().await {
                    Ok((stream, _)) => server.serve(stream),
                    Err(_) => sleep(ACCEPT_PAUSE).await,
                }
            }
        }));
        Ok(())
    }

    /// Closes idle connections and WebSockets, and resolves once the requests under way have been answered.
    pub fn close(&self) -> impl Future<Output = ()> + use<> {
        self.shared.closing.cancel();
        self.connections.close();
        let connections = self.connections.clone();
        async move { connections.wait().await }
    }

    /// Ends the connections that are open now, whatever they are doing.
    pub fn cut_connections(&self) {
        std::mem::take(&mut *self.cut.lock()).cancel();
    }

    fn serve(&self, stream: TcpStream) {
        self.connections.spawn(connection::serve(self.shared.clone(), stream, self.cut.lock().clone()));
    }
}
