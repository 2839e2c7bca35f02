//! What serves the requests of one configuration.

use std::sync::Arc;

use crate::clock::Clock;
use crate::config::Config;
use crate::jwt::KeySets;
use crate::net::Transport;
use crate::observe::Log;
use crate::oidc::Discovered;
use crate::session::{KnownCookies, Sessions};

pub struct Services {
    pub config: Arc<Config>,
    pub sessions: Sessions,
    pub known_cookies: KnownCookies,
    pub network: Arc<Network>,
    pub log: Arc<Log>,
}

/// The connections made under one `tls` and `outboundProxy`, and what was fetched over them.
pub struct Network {
    pub(crate) transport: Arc<dyn Transport>,
    pub(crate) key_sets: Arc<KeySets>,
    pub(crate) discovered: Discovered,
}

impl Network {
    /// A network that no other gateway has yet.
    pub fn new(transport: Arc<dyn Transport>, clock: Arc<dyn Clock>) -> Arc<Self> {
        Arc::new(Self { key_sets: KeySets::new(transport.clone(), clock), transport, discovered: Discovered::new() })
    }
}
