//! Making the contract's calls.

use std::sync::Arc;

use http::header::ORIGIN;
use http::{HeaderMap, Request, StatusCode};
use serde_json::Value;

use super::answer::Answer;
use super::call::{Call, Carried, Source};
use super::contract::{Contract, Origin};
use super::grant::Grant;
use super::place::Place;
use super::recognise;
use super::request::Payload;
use crate::bounded::Bounded;
use crate::clock::{Clock, Millis};
use crate::error::Result;
use crate::host::{CallId, Hook, Host, Signal};
use crate::json;
use crate::net::{self, Body, Transport};
use crate::session::{Token, Tokens};

/// The backend, as reached on behalf of one request. A refresh may outlive that request.
#[derive(Clone)]
pub struct Backend {
    pub contract: Arc<Contract>,
    pub transport: Arc<dyn Transport>,
    pub clock: Arc<dyn Clock>,
    pub host: Arc<dyn Host>,
    pub call_id: CallId,
    /// What the backend is told about the browser.
    pub headers: HeaderMap,
    /// Those of the browser's headers that a `forwardHeaders` names.
    pub forwarded: HeaderMap,
    /// The warnings that this process has given.
    pub warned: Arc<Bounded<String, ()>>,
    pub app_origin: Option<String>,
    pub timeout: Millis,
}

/// What `me` said about a token.
pub enum Me {
    User(Value),
    Guest,
    Rejected(StatusCode),
    /// The call is off, or the backend has none.
    Absent,
}

impl Backend {
    pub fn with_timeout(&self, timeout: Millis) -> Self {
        Self { timeout, ..self.clone() }
    }

    pub async fn call(&self, call: &Call, payload: Payload<'_>) -> Result<Answer> {
        let mut headers = self.headers.clone();
        for name in call.forward_headers.iter().filter(|name| !self.headers.contains_key(*name)) {
            headers.extend(self.forwarded.get_all(name).iter().map(|value| (name.clone(), value.clone())));
        }
        // A call to another origin must not be given the backend's keys.
        if call.url.origin() == self.contract.base_url.origin() {
            headers.extend(self.contract.headers.clone());
        }
        let origin = self.contract.origin.as_ref().and_then(|origin| match origin {
            Origin::App => self.app_origin.as_ref(),
            Origin::Fixed(origin) => Some(origin),
        });
        headers.extend(origin.and_then(|origin| Some((ORIGIN, origin.parse().ok()?))));
        let mut sent = payload.tokens.map(Tokens::secrets).unwrap_or_default();
        let others = payload.others.iter().filter(|(carried, ..)| *carried != Carried::RedirectUri);
        sent.extend(others.map(|(_, token, _)| token.outside_cookie()));
        let mut answer = self.send(call.name, self.contract.request(call, payload, headers)?).await?;
        answer.sent = sent;
        if call.lists(answer.status) {
            answer.allow_any_body();
        }
        Ok(answer)
    }

    pub async fn send(&self, name: &'static str, request: Request<Body>) -> Result<Answer> {
        let answer = Answer::new(name, net::fetch(&*self.transport, request, self.timeout).await?, self.clock.now());
        if let Some(encoding) = answer.guessed_encoding {
            let warn = || {
                let message = format!(
                    "The backend's {name} answer is not UTF-8 and names no charset, so it was read as {encoding}. If names \
                     look wrong, have the backend send UTF-8, or name its charset in Content-Type."
                );
                self.host.notify(Signal::WarningOnce, self.call_id, message);
            };
            self.warned.get_or_put(format!("encoding {} {encoding}", self.contract.base_url), warn);
        }
        Ok(answer)
    }

    /// The tokens and user of a successful answer.
    pub async fn grant(&self, call: &Call, answer: &Answer) -> Result<Grant> {
        match self.parse(answer).await? {
            Some(parsed) => Grant::parsed(&parsed, answer, &self.contract),
            None => Grant::read(answer, &call.read, &self.contract),
        }
    }

    /// The grant of an answer that is of no use without tokens.
    pub async fn required_grant(&self, call: &Call, answer: &Answer) -> Result<Grant> {
        if !call.accepts(answer) {
            return Err(answer.unexpected_status());
        }
        let grant = self.grant(call, answer).await?;
        if grant.has_tokens(&call.read) { Ok(grant) } else { Err(Grant::no_token(answer, &call.read)) }
    }

    /// `None` for a definite rejection. A grant has at least one token.
    pub async fn refresh(&self, call: &Call, tokens: &Tokens) -> Result<Option<Grant>> {
        let answer = self.call(call, Payload { tokens: Some(tokens), ..Payload::default() }).await?;
        if call.refuses(&answer) {
            return Ok(None);
        }
        if !call.accepts(&answer) {
            return Err(answer.unexpected_status());
        }
        let grant = self.grant(call, &answer).await?;
        let is_new = |token: &Token| tokens.refresh.as_ref().is_none_or(|sent| sent.value() != token.value());
        if grant.access.is_none() && !grant.refresh.as_ref().is_some_and(is_new) && call.is_refused_in_words(&answer) {
            return Ok(None);
        }
        if grant.access.is_none() && grant.refresh.is_none() {
            return Err(Grant::no_token(&answer, &call.read));
        }
        Ok(Some(grant))
    }

    pub async fn me(&self, tokens: &Tokens) -> Result<Me> {
        let Some(call) = &self.contract.me else { return Ok(Me::Absent) };
        let answer = self.call(call, Payload { tokens: Some(tokens), ..Payload::default() }).await?;
        match answer.status.as_u16() {
            _ if call.refuses(&answer) => return Ok(Me::Rejected(answer.status)),
            // Better Auth's way to say that a token is bad.
            200 if answer.text == "null" => return Ok(Me::Rejected(answer.status)),
            _ if call.accepts(&answer) => {}
            404 => return Ok(Me::Absent),
            _ => return Err(answer.unexpected_status()),
        }
        if let Some(user) = self.parse(&answer).await?.and_then(|mut parsed| parsed.get_mut("user").map(Value::take)) {
            return Ok(Me::User(user));
        }
        answer.require_json()?;
        if recognise::says_guest(&answer.body) {
            return Ok(Me::Guest);
        }
        let unwrapped = recognise::unwrapped(&answer.body);
        let place = user_place(call, &answer);
        if let Some(Place::Field(path)) = &place
            && answer.body.is_object()
            && call.reject_when.is_empty()
            && json::is_null_along(&answer.body, path)
        {
            return Ok(Me::Rejected(answer.status));
        }
        let user = match &place {
            Some(place) => answer.at(place),
            _ if answer.says_it_failed() => None,
            _ => recognise::named_user(&answer.body).map(|(_, user)| user).or_else(|| Some(unwrapped.clone())),
        };
        let no_user = || answer.unusable("holds no user. Name its place: me: { path, read: { user: 'body.NAME' } }");
        user.filter(Value::is_object).map(Me::User).ok_or_else(no_user)
    }

    pub async fn parse(&self, answer: &Answer) -> Result<Option<Value>> {
        if !self.contract.has_parse {
            return Ok(None);
        }
        let headers: Vec<_> = answer
            .headers
            .iter()
            .filter_map(|(name, value)| Some((name.to_string(), value.to_str().ok()?.into())))
            .collect();
        let mut body = answer.at(&Place::Body).unwrap_or_default();
        json::quote_big_integers(&mut body);
        let hook = Hook::Parse { call: answer.call, status: answer.status.as_u16(), headers, body };
        Ok(Some(self.host.ask(self.call_id, hook).await?).filter(Value::is_object))
    }
}

/// Where `me` has the user, unless that is left to recognition. A GraphQL query has it in its one field.
fn user_place(call: &Call, answer: &Answer) -> Option<Place> {
    match &call.read.user {
        Source::At(place, _) => Some(place.clone()),
        _ if call.query.is_none() => None,
        _ => match answer.body["data"].as_object() {
            Some(data) if data.len() == 1 => data.keys().next().map(|field| Place::Field(format!("data.{field}"))),
            Some(_) => None,
            None => Some(Place::Field("data".into())),
        },
    }
}
