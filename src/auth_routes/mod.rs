//! The routes under `auth/` that we answer ourselves.

mod action;
mod fields;
pub mod forms;
mod login;
mod login_attempt;
mod login_limit;
mod logout;
mod plain_http;
mod provider_logout;
mod redirect_login;
mod set_session;

use http::HeaderMap;
use http::header::COOKIE;
use serde_json::json;

pub use self::action::Action;
pub use self::login_limit::LoginLimit;
pub use self::set_session::set_session;
use crate::error::Result;
use crate::guard::Needs;
use crate::headers::{as_latin1, header};
use crate::net::Body;
use crate::request::{Reply, Request, Route};
use crate::session::View;
use crate::tokens::{Caller, Cause, signed_out_if_refused};

pub async fn serve(
    caller: &mut Caller<'_>,
    limit: &LoginLimit,
    action: Action,
    route: &Route,
    body: Body,
) -> Result<Reply> {
    let (request, outbox) = caller.request_and_outbox();
    if action != Action::KeySet && !action.is_from_provider() {
        outbox.send_csrf_token();
    }
    match action {
        Action::Login | Action::LoginWith(_) | Action::Register | Action::SecondFactor => {
            login::log_in(caller, limit, action, body).await
        }
        Action::Session => session(request, caller).await,
        Action::Refresh => refresh(request, caller).await,
        Action::Logout => Ok(logout::log_out(request, outbox, caller).await),
        Action::StartRedirect => redirect_login::start(caller, &route.target).await,
        Action::Callback => redirect_login::callback(caller, &route.target).await,
        Action::PostedCallback => redirect_login::posted_callback(caller, body).await,
        Action::ProviderLogout => provider_logout::follow(request, outbox, &route.target).await,
        Action::BackchannelLogout => logout::log_out_by_provider(request, body).await,
        Action::KeySet => Ok(Reply::json(&request.config.mint.as_ref().map(|minter| minter.key_set()))),
        Action::Token => access_token(request, caller).await,
    }
}

async fn session(request: &Request<'_>, caller: &mut Caller<'_>) -> Result<Reply> {
    // The Edge middleware asks on behalf of a page, which needs current roles and counts as use.
    if header(&request.head.headers, "x-gatehouse-edge") == Some("page") {
        signed_out_if_refused(Box::pin(caller.authorize(&Needs::default())).await)?;
    }
    Ok(Reply::json(&View::of(caller.user_or_guest().await?.as_deref())))
}

async fn refresh(request: &Request<'_>, caller: &mut Caller<'_>) -> Result<Reply> {
    if let Some(session) = caller.user_or_guest().await? {
        // An older cookie has just been given newer tokens, which is what it asked for.
        let sent = request.cookie.as_ref().and_then(|cookie| cookie.session());
        let is_older = sent.is_some_and(|sent| sent.tokens.issued_at != session.tokens.issued_at);
        signed_out_if_refused(caller.refresh(session, if is_older { Cause::Expiry } else { Cause::Asked }).await)?;
    }
    Ok(Reply::json(&View::of(caller.user_or_guest().await?.as_deref())))
}

async fn access_token(request: &Request<'_>, caller: &mut Caller<'_>) -> Result<Reply> {
    // Reading the token is as sensitive as any change, whatever CORS headers something in front may add.
    request.config.csrf.check_source(&request.head.headers)?;
    let session = caller.require_user().await?;
    let session = caller.refresh_if_due(session).await?;
    let token = caller.token_of(&session)?;
    let (value, expires_at) = token.as_ref().map(|token| (token.outside_cookie(), token.expires_at)).unzip();
    let (contract, mut answer) = (&request.config.backend, json!({ "accessToken": value, "expiresAt": expires_at }));
    // A page that calls the backend directly assumes `Authorization: Bearer` unless it is told otherwise.
    if let Some(token) = token.as_ref().filter(|token| contract.scheme != "Bearer" || !token.carried.is_empty()) {
        let mut headers = HeaderMap::new();
        contract.attach(&mut headers, token)?;
        headers.remove(COOKIE);
        answer["headers"] = headers.iter().map(|(name, value)| (name.as_str(), as_latin1(value))).collect();
    }
    Ok(Reply::json(&answer))
}
