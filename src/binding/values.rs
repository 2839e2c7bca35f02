//! The functions that need no configuration.

use std::sync::Arc;

use napi_derive::napi;
use serde_json::Value;

use super::bridge::{Bridge, Listener};
use super::{from_json, optional_json, thrown};
use crate::clock::{Clock, SystemClock};
use crate::gateway::network_for;
use crate::host::CallId;
use crate::net::OutboundProxy;
use crate::net::tls::{self, TlsOptions};
use crate::options::{Setting, duration};
use crate::request::Network;
use crate::{cookie, jwt, shutdown};

/// The loader compares it with its own. The release script finds the same text in a binary that it cannot load.
#[napi(catch_unwind)]
pub fn stamp() -> &'static str {
    concat!("next-gatehouse binary (", env!("CARGO_PKG_VERSION"), ")")
}

#[napi(catch_unwind)]
pub fn trust_by_default(pem: String) {
    tls::trust_by_default(pem);
}

/// While the process is exiting, no refresh begins.
#[napi(catch_unwind)]
pub fn set_exiting(is_exiting: bool) {
    shutdown::set_exiting(is_exiting);
}

#[napi(catch_unwind)]
pub fn has_unfinished_work() -> bool {
    shutdown::has_unfinished_work()
}

/// Seconds, from a duration as JSON.
#[napi(catch_unwind)]
pub fn parse_expiry(duration: String) -> napi::Result<f64> {
    let value = from_json(&duration).map_err(thrown)?;
    let setting = Setting::new(&value, "parseExpiry's argument");
    let span = setting.duration().and_then(|span| span.ok_or_else(|| setting.invalid(duration::EXPECTED)));
    span.map(|span| span as f64 / 1000.0).map_err(thrown)
}

#[napi(catch_unwind)]
pub fn decode_jwt(token: String) -> Option<String> {
    jwt::decode(&token).map(jwt::claims_for_javascript)
}

#[napi]
pub struct Sealer(cookie::value::Sealer);

#[napi]
impl Sealer {
    #[napi(constructor, catch_unwind)]
    pub fn new(secret: String) -> napi::Result<Self> {
        from_json(&secret).and_then(|secret| cookie::value::Sealer::new(&secret)).map(Self).map_err(thrown)
    }

    #[napi(catch_unwind)]
    pub fn encrypt(&self, json: String, purpose: String, max_age: Option<String>) -> napi::Result<String> {
        optional_json(max_age.as_deref())
            .and_then(|age| self.0.encrypt(&json, &purpose, &age, SystemClock.now()))
            .map_err(thrown)
    }

    #[napi(catch_unwind)]
    pub fn decrypt(&self, sealed: String, purpose: String) -> Option<String> {
        self.0.decrypt(&sealed, &purpose, SystemClock.now())
    }
}

#[napi]
pub struct Verifier {
    checks: Arc<jwt::Verifier>,
    network: Arc<Network>,
    bridge: Arc<Bridge>,
}

#[napi]
impl Verifier {
    #[napi(constructor, catch_unwind)]
    pub fn new(options: String, listener: Listener) -> napi::Result<Self> {
        let mut options: Value = from_json(&options).map_err(thrown)?;
        let proxy = options.as_object_mut().and_then(|options| options.remove("outboundProxy")).unwrap_or_default();
        let proxy = OutboundProxy::read(&Setting::new(&proxy, "options.outboundProxy")).map_err(thrown)?;
        Ok(Self {
            checks: Arc::new(jwt::Verifier::read(Setting::new(&options, "options")).map_err(thrown)?),
            network: network_for(&TlsOptions::default(), &proxy).map_err(thrown)?,
            bridge: Bridge::new(listener)?,
        })
    }

    #[napi(catch_unwind)]
    pub fn verify(&self, call: CallId, token: String) -> napi::Result<Option<String>> {
        let (checks, key_sets) = (self.checks.clone(), self.network.key_sets.clone());
        let work = async move { checks.verify(&token, &key_sets).await.map(jwt::claims_for_javascript) };
        self.bridge.now_or_later(call, work).map_err(thrown)
    }
}
