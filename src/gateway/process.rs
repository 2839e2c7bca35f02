//! What outlives a configuration. Next evaluates a module once per bundle and again on each hot reload, so pools,
//! refreshes under way and caches are kept once per process.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;

use crate::auth_routes::LoginLimit;
use crate::bounded::Bounded;
use crate::clock::{Clock, SystemClock};
use crate::config::Config;
use crate::error::Result;
use crate::host::Host;
use crate::net::tls::TlsOptions;
use crate::net::{OutboundProxy, Pools};
use crate::observe::{Log, Metrics};
use crate::request::{Network, Services};
use crate::session::{KnownCookies, SessionState, Sessions};
use crate::store::{MemoryStore, RedisStore, Store, StoreOptions};
use crate::{ids, tokens};

type Registry<K, V> = LazyLock<Mutex<HashMap<K, Arc<V>>>>;

/// One configuration, joined to the state and connections that outlive it.
pub struct Gateway {
    pub(super) services: Services,
    pub(super) state: Arc<ProcessState>,
}

/// The state of one backend, cookie name and store.
pub struct ProcessState {
    sessions: Arc<SessionState>,
    metrics: Arc<Metrics>,
    warned: Arc<Bounded<String, ()>>,
    pub(super) token_caches: tokens::Caches,
    pub(super) login_limit: LoginLimit,
}

impl Gateway {
    /// A gateway on the process-wide state for this backend, cookie name and store.
    pub fn new(config: Config, host: Arc<dyn Host>) -> Result<Self> {
        let (state, network) = (ProcessState::for_config(&config)?, network_for(&config.tls, &config.outbound_proxy)?);
        Ok(Self::with_parts(config, host, state, network))
    }

    /// A gateway on the given clock, store and transport.
    pub fn with_parts(config: Config, host: Arc<dyn Host>, state: Arc<ProcessState>, network: Arc<Network>) -> Self {
        let (clock, metrics, warned) = (state.sessions.clock.clone(), state.metrics.clone(), state.warned.clone());
        let log = Arc::new(Log { host, clock, audited: config.audited.clone(), metrics, warned });
        let sessions = Sessions { state: state.sessions.clone(), options: config.session.clone() };
        let known_cookies = KnownCookies::default();
        Self { services: Services { config: Arc::new(config), sessions, known_cookies, network, log }, state }
    }
}

impl ProcessState {
    /// State that no other gateway has yet.
    pub fn new(store: Arc<dyn Store>, clock: Arc<dyn Clock>) -> Arc<Self> {
        Arc::new(Self {
            sessions: SessionState::new(store, clock),
            metrics: Arc::new(Metrics::new()),
            warned: Arc::new(Bounded::new(1000)),
            token_caches: tokens::Caches::default(),
            login_limit: LoginLimit::default(),
        })
    }

    fn for_config(config: &Config) -> Result<Arc<Self>> {
        static STATES: Registry<(String, Option<StoreOptions>), ProcessState> = Registry::new(Mutex::default);
        // Part of the Redis keys, and so of format 1.
        let mut scope = ids::digest(&format!(
            "{} {}",
            config.backend.base_url.as_str().trim_end_matches('/'),
            config.session.cookie.name
        ));
        scope.truncate(12);
        registered(&STATES, (scope.clone(), config.store.clone()), || {
            let clock = Arc::new(SystemClock);
            let store: Arc<dyn Store> = match &config.store {
                Some(options) => Arc::new(RedisStore::new(options, &scope, &config.tls, clock.clone())?),
                None => Arc::new(MemoryStore::new(clock.clone())),
            };
            Ok(Self::new(store, clock))
        })
    }
}

/// The process's one network for these options.
pub fn network_for(tls: &TlsOptions, proxy: &OutboundProxy) -> Result<Arc<Network>> {
    static NETWORKS: Registry<(TlsOptions, OutboundProxy), Network> = Registry::new(Mutex::default);
    registered(&NETWORKS, (tls.clone(), proxy.clone()), || {
        Ok(Network::new(Arc::new(Pools::new(tls, proxy)?), Arc::new(SystemClock)))
    })
}

fn registered<K: Hash + Eq, V>(
    registry: &Registry<K, V>,
    key: K,
    make: impl FnOnce() -> Result<Arc<V>>,
) -> Result<Arc<V>> {
    let mut entries = registry.lock();
    if let Some(known) = entries.get(&key) {
        return Ok(known.clone());
    }
    let made = make()?;
    entries.insert(key, made.clone());
    Ok(made)
}
