//! What all of a server's connections go by.

use std::sync::Arc;

use parking_lot::RwLock;
use serde::Deserialize;
use tokio_util::sync::CancellationToken;

use super::claim::Claim;
use super::node::Node;
use crate::clock::Millis;
use crate::gateway::Gateway;

/// The settings of Node's server, under their names there. A time-out of 0 is none.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct ServerLimits {
    pub(super) max_header_size: usize,
    pub(super) headers_timeout: Millis,
    pub(super) request_timeout: Millis,
    pub(super) keep_alive_timeout: Millis,
}

pub struct Shared {
    pub node: Node,
    pub limits: ServerLimits,
    /// No request is waited for any more.
    pub closing: CancellationToken,
    routes: RwLock<Vec<Arc<Route>>>,
}

pub struct Route {
    pub claim: Claim,
    pub gateway: Arc<Gateway>,
}

impl Shared {
    pub fn new(limits: ServerLimits, node: Node) -> Self {
        Self { node, limits, closing: CancellationToken::new(), routes: RwLock::default() }
    }

    pub fn add_route(&self, route: Route) {
        self.routes.write().push(Arc::new(route));
    }

    /// The newest first, as with the listeners on Node's server.
    pub fn route_for(&self, target: &str) -> Option<Arc<Route>> {
        self.routes.read().iter().rev().find(|route| route.claim.takes(target)).cloned()
    }
}
