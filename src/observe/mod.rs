//! What happened, for the log, the audit log and the metrics.

mod event;
mod metrics;

use std::net::IpAddr;
use std::sync::Arc;

use http::Method;
use serde::Serialize;
use serde_json::{Value, json};

pub(crate) use self::event::{AuditEvent, Event, audited};
pub use self::metrics::Metrics;
use crate::bounded::Bounded;
use crate::clock::{Clock, Millis};
use crate::error::{Code, Error, Failure};
use crate::host::{CallId, Host, Signal};
use crate::json;
use crate::scrub::Secrets;

/// Where one configuration's reports go.
pub struct Log {
    pub host: Arc<dyn Host>,
    pub clock: Arc<dyn Clock>,
    pub audited: Vec<Event>,
    pub metrics: Arc<Metrics>,
    /// The warnings that this process has given.
    pub warned: Arc<Bounded<String, ()>>,
}

/// Reports on behalf of one request. A refresh may outlive that request.
#[derive(Clone)]
pub struct Reporter {
    pub log: Arc<Log>,
    pub call_id: CallId,
    pub is_traced: bool,
    pub address: Option<IpAddr>,
    pub method: Method,
    /// Without the query, which may hold a code or a token.
    pub path: String,
    /// Masked in all that is reported.
    pub secrets: Secrets,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct FailedRequest<'a> {
    failure: Failure,
    method: &'a str,
    path: String,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct RefreshSpan<'a> {
    started_at: Millis,
    ended_at: Millis,
    outcome: &'a str,
}

impl Reporter {
    pub fn event(&self, event: Event, success: bool, user_id: Option<&str>, metadata: Value) {
        self.log.metrics.count(event, success);
        if self.log.audited.contains(&event) {
            let (timestamp, ip, method, path) = (self.log.clock.now(), self.address, self.method.as_str(), self.path());
            self.send(
                Signal::Audit,
                &AuditEvent { r#type: event, timestamp, ip, user_id, path, method, success, metadata },
            );
        }
    }

    /// Reports the error that a request ends in, if its kind is worth that.
    pub fn error(&self, error: &Error, user_id: Option<&str>) {
        let event = match error.code {
            Code::CsrfFailed => Event::CsrfFailed,
            Code::RateLimited => Event::RateLimited,
            Code::Unauthenticated | Code::SessionExpired | Code::SecondFactorRequired | Code::Forbidden => {
                Event::AccessDenied
            }
            code if code.status().is_server_error() => return self.failure(error, user_id),
            _ => return,
        };
        self.event(event, false, user_id, json!({ "code": error.code }));
    }

    /// `error`, fit to leave the server even if it quotes a backend.
    pub fn masked(&self, error: Error) -> Error {
        let detail = error.detail.as_deref().map(|detail| self.secrets.mask_text(detail));
        Error { message: self.secrets.mask_text(&error.message).into(), detail, ..error }
    }

    pub fn warn(&self, message: &str) {
        self.log.host.notify(Signal::Warning, self.call_id, self.secrets.mask_text(message));
    }

    pub fn warn_once(&self, message: &str) {
        let mut is_new = false;
        self.log.warned.get_or_put(self.secrets.mask_text(message), || is_new = true);
        if is_new {
            self.log.host.notify(Signal::WarningOnce, self.call_id, self.secrets.mask_text(message));
        }
    }

    pub fn debug(&self, line: &str) {
        self.log.host.notify(Signal::Debug, self.call_id, self.secrets.mask_text(line));
    }

    pub fn refresh_span(&self, started_at: Millis, outcome: &str) {
        if self.is_traced {
            self.send(Signal::Span, &RefreshSpan { started_at, ended_at: self.log.clock.now(), outcome });
        }
    }

    pub fn path(&self) -> String {
        self.secrets.mask_text(&self.path)
    }

    fn failure(&self, error: &Error, user_id: Option<&str>) {
        self.event(Event::Error, false, user_id, json!({ "code": error.code, "message": error.message }));
        let mut failure = error.to_failure();
        failure.detail.clone_from(&error.detail);
        self.send(Signal::Failure, &FailedRequest { failure, method: self.method.as_str(), path: self.path() });
    }

    fn send(&self, signal: Signal, notice: &impl Serialize) {
        self.log.host.notify(signal, self.call_id, json::encode(notice));
    }
}
