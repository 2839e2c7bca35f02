//! The core of next-gatehouse: every decision about cookies, tokens, access and forwarding.
//!
//! Start at [`gateway`]. A module imports only from its own group and those below it.

// The ways in.
#[cfg(all(feature = "binding", not(test)))]
mod binding;
pub mod server;
#[cfg(test)]
mod typescript;

// The pipeline.
pub mod gateway;

// Its phases.
mod access;
mod auth_routes;
mod forwarding;
mod tokens;

// What every phase is given.
pub mod config;
pub mod request;

// Mechanisms, each with its own options.
pub mod backend;
pub mod cookie;
mod graphql;
mod guard;
mod i18n;
pub mod jwt;
mod observe;
mod oidc;
mod proxy;
pub mod scrub;
mod session;
pub mod store;

// These know nothing of auth.
mod bounded;
pub mod clock;
pub mod error;
pub mod headers;
pub mod host;
mod ids;
mod json;
pub mod net;
pub mod options;
pub mod path;
pub mod shutdown;
