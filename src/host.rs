//! What the core needs from the program around it: a log, and the user's hooks.

use futures_util::future::BoxFuture;
use serde::Serialize;
use serde_json::Value;

use crate::error::Result;

/// Names one call from JavaScript, so that a hook can find its request. 0 is none.
pub type CallId = u32;

/// The JavaScript side of one configuration.
pub trait Host: Send + Sync {
    /// Queues a notice, which is never waited for.
    fn notify(&self, signal: Signal, call: CallId, text: String);
    /// Runs a hook and waits for its answer.
    fn ask(&self, call: CallId, hook: Hook) -> BoxFuture<'static, Result<Value>>;
}

/// The kinds of event that JavaScript is sent. Those from `Warning` on are notices.
#[derive(Clone, Copy)]
#[cfg_attr(test, derive(ts_rs::TS), ts(repr(enum)))]
#[expect(missing_docs, reason = "`binding::bridge` shows what each carries")]
pub enum Signal {
    Reply,
    Head,
    Chunk,
    End,
    Done,
    Failed,
    WantBody,
    Ask,
    Warning,
    WarningOnce,
    Debug,
    Failure,
    Audit,
    Span,
}

/// A question for the user's code, or for the adapter.
#[derive(Serialize)]
#[serde(tag = "name", rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
#[expect(missing_docs, reason = "each is named after its option")]
pub enum Hook {
    Parse {
        call: &'static str,
        status: u16,
        headers: Vec<(String, String)>,
        body: Value,
    },
    TransformRequest {
        #[cfg_attr(test, ts(type = "unknown"))]
        session: Value,
    },
    GetToken,
    GetUser,
    #[serde(rename = "rateLimit.key")]
    RateLimitKey,
    CanSetCookies,
}
