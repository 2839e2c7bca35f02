//! When to refresh a session, and what a request does if that fails.

use std::sync::Arc;

use super::caller::Caller;
use super::changes::{Changes, giving_way_to};
use super::issuer::Issuer;
use crate::clock::{Millis, SECOND, within};
use crate::error::{Code, Error, Result};
use crate::session::{Ending, Kind, Session, Update, Validity};

/// A 401 for a token that a refresh issued this recently is about the request, and another refresh would not help.
const JUST_ISSUED: Millis = 5 * SECOND;
/// The longest that a request waits for a refresh or a check that it could do without.
pub(super) const PATIENCE: Millis = 5 * SECOND;

/// Why a request wants a refresh.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    /// Only if the token is about to expire.
    Expiry,
    /// The browser asked.
    Asked,
    /// The backend refused the token.
    Refused,
}

impl Caller<'_> {
    /// `session` with an access token that is good to send.
    pub async fn refresh_if_due(&mut self, session: Arc<Session>) -> Result<Arc<Session>> {
        let request = self.request;
        match request.config.is_due(&session, request.now()) {
            true => Box::pin(self.refresh(session, Cause::Expiry)).await,
            false => Ok(session),
        }
    }

    /// A successor for a token that the backend refused, if there is any point in one.
    pub async fn refresh_refused(&mut self, session: Arc<Session>) -> Result<Option<Arc<Session>>> {
        let request = self.request;
        let (sessions, now) = (&request.services.sessions, request.now());
        let is_new = session.tokens.is_refreshed
            && now.abs_diff(session.tokens.issued_at) < JUST_ISSUED
            && !session.is_due(&request.config.session, now);
        if session.kind == Kind::External {
            return Ok(None);
        }
        let next = match sessions.validity(&session, false).await? {
            // It ended while the backend was answering. By now the cookie may be a new login's, so it is left alone.
            Validity::Ended(_) => self.apply(session.clone(), Validity::Ended(Ending::Left))?,
            validity if is_new && !sessions.is_refreshing(&session) => self.apply(session.clone(), validity)?,
            _ => self.refresh(session.clone(), Cause::Refused).await?,
        };
        Ok(Some(next).filter(|next| next.tokens.issued_at != session.tokens.issued_at))
    }

    pub async fn refresh(&mut self, mut session: Arc<Session>, mut cause: Cause) -> Result<Arc<Session>> {
        let request = self.request;
        // A remembered successor may itself be due, or differ only in its user.
        const MAX_STEPS: usize = 4;
        for _ in 0..MAX_STEPS {
            let now = request.now();
            let is_wanted = cause != Cause::Expiry || request.config.is_due(&session, now);
            if !is_wanted
                || !matches!(session.kind, Kind::User | Kind::Guest)
                || !request.config.can_refresh(&session.tokens, now)
            {
                return Ok(session);
            }
            let is_early = cause == Cause::Expiry && !session.access_has_expired(now);
            if is_early && self.caches.refresh_backoff.get(&session.id) > Some(now) {
                return Ok(session);
            }
            match self.attempt_refresh(&session, is_early).await {
                Update::Made(next) if next.tokens.issued_at != session.tokens.issued_at => {
                    request.note("refreshed");
                    return Ok(self.switch_to(next));
                }
                // The answer had a successor to keep, and no access token to use.
                Update::Made(next) => {
                    let next = self.switch_to(next);
                    return self.after_failed_refresh(
                        next,
                        cause,
                        Code::BackendBadResponse.because("The refresh gave no usable access token."),
                        request.now(),
                    );
                }
                Update::Needless(validity) => {
                    let issued_at = session.tokens.issued_at;
                    session = self.apply(session, validity)?;
                    if session.tokens.issued_at != issued_at {
                        cause = Cause::Expiry;
                    }
                }
                Update::Failed(error) => {
                    // The clock is read once, or the token could run out between the two decisions.
                    let now = request.now();
                    // If it ran out during the short wait, this request now needs the refresh, and waits in full.
                    if !(is_early && error.code == Code::BackendTimeout && session.access_has_expired(now)) {
                        return self.after_failed_refresh(session, cause, error, now);
                    }
                }
            }
        }
        Ok(session)
    }

    async fn attempt_refresh(&mut self, session: &Arc<Session>, is_early: bool) -> Update {
        let request = self.request;
        let forgets = request.config.environment.serverless && request.config.store.is_none();
        if forgets && !request.can_set_cookies().await {
            return Update::Failed(Code::Misconfigured.because(
                "The access token has expired where no cookie can be set, and a serverless host would lose its successor. \
                 Cover this page with `authMiddleware` (on Edge, with `confirm: true`), or set `store.redis`.",
            ));
        }
        let time_left = session.access_expires_at().map_or(PATIENCE, |end| end.saturating_sub(request.now()) / 2);
        let patience = if is_early { time_left.min(PATIENCE) } else { Millis::MAX };
        let patience = patience.min(request.timeout().unwrap_or(request.config.proxy.timeout));
        let spend = || {
            giving_way_to(Changes::of(self, session), Issuer::new(request).successor(session.clone(), self.reporter()))
        };
        let refreshing = request.services.sessions.refresh(session, spend);
        within(patience, refreshing).await.unwrap_or_else(|| Update::Failed(crate::net::timed_out()))
    }

    /// After a refresh that failed without a verdict: the current token while it lasts, else 503.
    fn after_failed_refresh(
        &mut self,
        session: Arc<Session>,
        cause: Cause,
        error: Error,
        now: Millis,
    ) -> Result<Arc<Session>> {
        let request = self.request;
        const BACKOFF: Millis = 2 * SECOND;
        if cause != Cause::Refused && !session.access_has_expired(now) {
            request.note("the refresh failed, and the current token serves");
            self.caches.refresh_backoff.put(session.id.clone(), now + BACKOFF);
            return Ok(session);
        }
        Err(match error.code {
            Code::StoreUnavailable | Code::Misconfigured => error,
            _ => {
                self.outbox.add_header("retry-after", "1");
                Code::RefreshUnavailable
                    .because("The session could not be refreshed just now, and is still signed in. Try again.")
                    .with_detail(error)
            }
        })
    }
}
