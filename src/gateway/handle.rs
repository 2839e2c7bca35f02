//! A request from its door to its answer.

use http::StatusCode;
use http::header::{SET_COOKIE, VARY};

use super::process::Gateway;
use crate::access::{self, CsrfProof};
use crate::auth_routes::{self, Action};
use crate::error::{Error, Result};
use crate::forwarding;
use crate::net::Body;
use crate::proxy::cache;
use crate::request::{Head, Outbox, Reply, Request, Sender, navigation};
use crate::tokens::Caller;

impl Gateway {
    /// Answers one request. Dropping the future cancels the upstream call, and never a refresh.
    pub async fn handle(&self, head: Head, body: Body) -> Reply {
        let (request, outbox) = (Request::new(&self.services, head), Outbox::default());
        let mut caller = Caller::new(&request, &outbox, &self.state.token_caches);
        let mut reply = match self.run(&request, &outbox, &mut caller, body).await {
            Ok(reply) => reply,
            Err(error) => navigation::refusal(&request, &caller.report(error)),
        };
        for (name, value) in &outbox.close(&request).await.0 {
            if name == SET_COOKIE || name == VARY {
                reply.headers.append(name, value.clone());
            } else {
                reply.headers.insert(name, value.clone());
            }
        }
        if matches!(reply.sender, Sender::Gatehouse | Sender::Refusal) || reply.headers.contains_key(SET_COOKIE) {
            cache::forbid_storing(&mut reply.headers);
        }
        log_decision(&request, &caller, reply.status.as_u16());
        reply
    }

    /// Reports a fault of ours or the backend's that came when the answer's head had already gone out.
    pub fn report_broken_answer(&self, head: Head, error: &Error) {
        if error.code.status().is_server_error() {
            Request::new(&self.services, head).reporter().error(error, None);
        }
    }

    async fn run(&self, request: &Request<'_>, outbox: &Outbox, caller: &mut Caller<'_>, body: Body) -> Result<Reply> {
        let route = request.route(&request.head.target)?;
        if access::cors(request, outbox) {
            return Ok(Reply::empty(StatusCode::NO_CONTENT));
        }
        let action = Action::of(request, outbox, &route)?;
        if request.head.door.faces_browser {
            access::limit_rate(request, outbox, route.app_path()).await?;
            let is_from_provider = action.is_some_and(Action::is_from_provider);
            access::check_csrf(
                request,
                outbox,
                if is_from_provider { CsrfProof::Nothing } else { CsrfProof::Configured },
            )?;
        }
        let Some(action) = action else { return forwarding::forward(request, caller, route, body).await };
        // Address rules bind the auth routes too. A role cannot, since no one has one before logging in.
        if request.head.door.faces_browser {
            access::restrictions(request, route.app_path())?;
        }
        Box::pin(auth_routes::forms::serve(caller, &self.state.login_limit, action, &route, body)).await
    }
}

pub(super) fn log_decision(request: &Request, caller: &Caller, outcome: impl std::fmt::Display) {
    if request.config.debug {
        request.log_notes(&caller.reporter(), outcome, caller.user_id());
    }
}
