//! The caller's session, as the cookie and the store have it now.

use std::borrow::Cow;
use std::sync::Arc;

use serde_json::{Value, json};

use super::caches::Caches;
use super::library;
use crate::config::Login;
use crate::error::{Code, Error, Result};
use crate::observe::{Event, Reporter};
use crate::request::{CookieChange, Outbox, Request};
use crate::scrub::Secrets;
use crate::session::{Content, Ending, Kind, Presented, Session, Slot, Token, Validity};

/// Follows one request's session as it is read, refreshed or ended, and tells the outbox what the cookie must become.
pub struct Caller<'a> {
    pub(super) request: &'a Request<'a>,
    pub(super) outbox: &'a Outbox,
    pub(super) caches: &'a Caches,
    /// `None` until the user's cookie has been judged.
    pub(super) user: Option<Result<Option<Arc<Session>>>>,
    /// A guest that the browser does not have yet.
    new_guest: Option<Arc<Session>>,
}

impl<'a> Caller<'a> {
    pub fn new(request: &'a Request<'a>, outbox: &'a Outbox, caches: &'a Caches) -> Self {
        Self { request, outbox, caches, user: None, new_guest: None }
    }

    pub fn request_and_outbox(&self) -> (&'a Request<'a>, &'a Outbox) {
        (self.request, self.outbox)
    }

    pub fn has_looked(&self) -> bool {
        self.user.is_some()
    }

    pub fn user_id(&self) -> Option<&str> {
        self.known_session()?.profile.user_id.as_deref()
    }

    /// The secrets of each form of the session that this request has met.
    pub fn secrets(&self) -> Secrets {
        let mut secrets = self.request.secrets();
        if let Some(session) = self.known_session() {
            self.request.add_secrets_of(session, &mut secrets);
        }
        secrets
    }

    pub fn reporter(&self) -> Reporter {
        Reporter { secrets: self.secrets(), ..self.request.reporter() }
    }

    /// Tells the log and the audit log, and returns the error as it may leave the server.
    pub fn report(&self, error: Error) -> Error {
        let reporter = self.reporter();
        let error = reporter.masked(error);
        self.request.note(format_args!("{}: {}", error.code.name(), error.message));
        reporter.error(&error, self.user_id());
        error
    }

    /// The token that the backend is given for `session`.
    pub fn token_of<'s>(&self, session: &'s Session) -> Result<Option<Cow<'s, Token>>> {
        match &self.request.config.mint {
            Some(minter) if session.is_signed_in() => {
                Ok(Some(Cow::Owned(minter.token_for(&session.profile, self.request.now())?)))
            }
            _ => Ok(session.tokens.access.as_ref().map(Cow::Borrowed)),
        }
    }

    /// Makes `session` this request's, and has the answer carry it.
    pub fn switch_to(&mut self, session: Arc<Session>) -> Arc<Session> {
        let slot = Slot::of(&session);
        self.outbox.set_cookie(slot, CookieChange::Write(session.clone()), self.request.now());
        match slot {
            Slot::User => self.user = Some(Ok(Some(session.clone()))),
            Slot::Guest => self.new_guest = Some(session.clone()),
        }
        session
    }

    /// Acts on what the store said about `session`, and returns the form of it to go on with.
    pub fn apply(&mut self, session: Arc<Session>, validity: Validity) -> Result<Arc<Session>> {
        let slot = Slot::of(&session);
        match validity {
            Validity::Current => Ok(session),
            Validity::Newer(newer) => {
                self.request.note("an older cookie was given its successor");
                Ok(self.switch_to(newer))
            }
            Validity::Reused => {
                let generation = json!({ "generation": session.generation });
                self.reporter().event(Event::Reuse, false, session.profile.user_id.as_deref(), generation);
                self.request.note("the cookie was replaced, and its grace has passed");
                Err(self.expire(slot, Ending::Left))
            }
            Validity::Ended(ending) => Err(self.expire(slot, ending)),
        }
    }

    pub(super) fn event(&self, event: Event, metadata: Value) {
        self.reporter().event(event, true, self.user_id(), metadata);
    }

    pub(super) async fn read_user(&mut self) -> Result<Option<Arc<Session>>> {
        match (&self.request.config.login, &self.request.cookie) {
            (Login::Library(library), _) => Box::pin(library::session(self.request, *library)).await,
            (_, Some(cookie)) => self.judge_cookie(Slot::User, cookie.clone()).await,
            (_, None) => Ok(None),
        }
    }

    pub(super) async fn read_guest(&mut self) -> Result<Option<Arc<Session>>> {
        if self.new_guest.is_some() {
            return Ok(self.new_guest.clone());
        }
        let Some(cookie) = self.request.read_cookie(Slot::Guest) else { return Ok(None) };
        signed_out_if_refused(Box::pin(self.judge_cookie(Slot::Guest, cookie)).await).map(Option::flatten)
    }

    /// Counts this request as use of the session, for `idleTimeout`.
    pub async fn record_use(&mut self, session: Arc<Session>) -> Arc<Session> {
        let sessions = &self.request.services.sessions;
        if !sessions.is_activity_stale(session.active_at) || !matches!(session.kind, Kind::User | Kind::Dev) {
            return session;
        }
        // The store covers an answer that cannot set a cookie, and the cookie covers an outage or a restart.
        let _ = Box::pin(sessions.record_activity(&session)).await;
        if !self.request.head.door.sets_cookies || session.stored {
            return session;
        }
        self.switch_to(Arc::new(Session { active_at: self.request.now(), ..Session::clone(&session) }))
    }

    fn known_session(&self) -> Option<&Arc<Session>> {
        self.user.as_ref()?.as_ref().ok()?.as_ref()
    }

    async fn judge_cookie(&mut self, slot: Slot, cookie: Presented) -> Result<Option<Arc<Session>>> {
        let (config, sessions) = (self.request.config, &self.request.services.sessions);
        let is_reference = matches!(cookie.content, Content::Reference(_));
        let session = match cookie.content {
            Content::Whole(session) => session,
            Content::Expired => return Err(self.expire(slot, Ending::Revoked)),
            Content::Reference(id) => {
                Box::pin(sessions.load(&id)).await?.ok_or_else(|| self.expire(slot, Ending::Left))?
            }
        };
        if session.kind == Kind::Dev && (config.environment.production || config.dev_users.is_none()) {
            return Ok(None);
        }
        // With `storage: 'store'` turned off, an id leads to a session whose whole cookie the browser has yet to get.
        let is_outgrown = is_reference && !session.stored;
        let from_browser = !cookie.handed_over && !self.request.head.extras.unconfirmed && !is_outgrown;
        let validity = sessions.validity(&session, from_browser).await?;
        if let Some(advice) = sessions.take_advice(config.environment.started_at) {
            self.reporter().warn_once(&advice);
        }
        let session = self.apply(session, validity)?;
        // No refresh rewrites a cookie that holds an id, so nothing else would move it to a new secret.
        let is_moved =
            session.stored && cookie.has_older_secret && Box::pin(sessions.reseal(&session.id)).await.is_ok();
        Ok(Some(if is_outgrown || is_moved { self.switch_to(session) } else { session }))
    }

    fn expire(&mut self, slot: Slot, ending: Ending) -> Error {
        let error = Code::SessionExpired.because("The session has ended. Log in again.");
        let change = if ending == Ending::Revoked { CookieChange::Clear } else { CookieChange::Keep };
        self.outbox.set_cookie(slot, change, self.request.now());
        match slot {
            Slot::User => self.user = Some(Err(error.clone())),
            Slot::Guest => self.new_guest = None,
        }
        error
    }
}

/// `None` for a caller who is not signed in, or not allowed to be.
pub fn signed_out_if_refused<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if matches!(error.code.status().as_u16(), 401 | 403) => Ok(None),
        outcome => outcome.map(Some),
    }
}
