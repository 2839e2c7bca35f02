//! Whether a session still stands, and which form of it is the newest.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use futures_util::future::Shared;
use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot};

use super::Session;
use super::journal::{Journal, WrittenSession};
use super::options::SessionOptions;
use super::other_process::OtherProcess;
use super::revocations::Revocations;
use super::status::{Ending, Status};
use crate::clock::{Clock, HOUR, MINUTE, Millis, SECOND, sleep};
use crate::cookie::Space;
use crate::error::{Error, Result};
use crate::store::{self, Store, Table};
use crate::{json, shutdown};

/// How long a successor waits for the browser to show it.
const SUCCESSOR_LIFE: Millis = 24 * HOUR;
/// Endings that wait for the store to come back. Any more hold in this process alone.
const MAX_UNSAVED: usize = 10_000;
/// How many of them try at a time, so that a full Redis is not also flooded.
const SAVING_AT_ONCE: usize = 32;
/// The `active_at` of a session begun with no `idleTimeout`. Its use went unrecorded, so it cannot be called idle.
const UNWATCHED: Millis = 0;

/// The session state of one process. It outlives any configuration.
pub struct SessionState {
    pub store: Arc<dyn Store>,
    pub clock: Arc<dyn Clock>,
    /// The refreshes under way.
    pub(super) flights: Mutex<HashMap<FlightKey, FlightResult>>,
    pub(super) revocations: Revocations,
    unsaved: Arc<Semaphore>,
    saving: Semaphore,
    /// For a shared store.
    pub(super) journal: Option<Journal>,
    /// For one that is not.
    other_process: Option<OtherProcess>,
}

/// The state, under one configuration's keys and limits.
#[derive(Clone)]
pub struct Sessions {
    pub state: Arc<SessionState>,
    pub options: Arc<SessionOptions>,
}

#[derive(Clone)]
pub enum Validity {
    Current,
    /// The caller should use this, and pass it on to the browser.
    Newer(Arc<Session>),
    /// Its successor arrived, and the grace has passed.
    Reused,
    Ended(Ending),
}

/// What came of an attempt to move a session to its next generation.
#[derive(Clone)]
pub enum Update {
    /// By this call, or by the refresh that it joined.
    Made(Arc<Session>),
    /// Someone else had moved the session on, or ended it.
    Needless(Validity),
    Failed(Error),
}

/// A session's id and generation.
pub(super) type FlightKey = (String, u32);
pub(super) type FlightResult = Shared<oneshot::Receiver<Update>>;

impl SessionState {
    pub fn new(store: Arc<dyn Store>, clock: Arc<dyn Clock>) -> Arc<Self> {
        let journal = store.interruptions().map(Journal::new);
        Arc::new(Self {
            store,
            clock,
            flights: Mutex::default(),
            revocations: Revocations::default(),
            unsaved: Arc::new(Semaphore::new(MAX_UNSAVED)),
            saving: Semaphore::new(SAVING_AT_ONCE),
            other_process: journal.is_none().then(OtherProcess::default),
            journal,
        })
    }
}

impl Sessions {
    /// Records a new session. Only `storage: 'store'` and `maxPerUser` need the store to be up.
    pub async fn begin(&self, session: Session) -> Result<Arc<Session>> {
        self.replace(None, session).await
    }

    /// Begins `session`, and only then ends the browser's `previous` one, which so outlives a login that fails.
    pub async fn replace(&self, previous: Option<Arc<Session>>, mut session: Session) -> Result<Arc<Session>> {
        if self.state.other_process.is_some() {
            OtherProcess::mark(&mut session.id);
        }
        self.date_after_cutoffs(&mut session).await;
        self.store().assume_absent(Table::Status, &session.id);
        if self.options.idle_timeout.is_none() {
            session.active_at = UNWATCHED;
        }
        if session.stored {
            self.save(&session).await?;
        }
        self.limit_devices(&session, previous.as_deref()).await?;
        if let Some(previous) = previous {
            self.end(&previous, Ending::Left).await;
            self.discard(&previous.id).await;
        }
        Ok(Arc::new(session))
    }

    /// Judges a request's session. `from_browser` says that the browser itself sent this generation.
    pub async fn validity(&self, session: &Session, from_browser: bool) -> Result<Validity> {
        if let Some(ending) = self.state.revocations.get(&session.id) {
            return Ok(Validity::Ended(ending));
        }
        let status = Status::parse(self.store().recent(Table::Status, &session.id).await?.as_deref());
        if let Some(other_process) = &self.state.other_process {
            other_process.observe(session, &status);
        }
        let validity = self.judge(session, &status).await?;
        if matches!(validity, Validity::Current | Validity::Newer(_)) {
            if self.is_over(session, &status) {
                return Ok(Validity::Ended(Ending::Revoked));
            }
            if session.active_at.max(status.active_at) == UNWATCHED && self.options.idle_timeout.is_some() {
                // Starts the clock, which a session that is only ever polled would otherwise escape.
                let _ = Box::pin(self.record_activity(session)).await;
            }
            if from_browser && status.is_arrival(session.generation, self.options.refresh_grace, self.now()) {
                // If the store is down the successor is simply kept longer, and the next request tries again.
                let _ = Box::pin(self.record_arrival(session)).await;
            }
        }
        Ok(validity)
    }

    /// What the operator should hear about the store, or the lack of one. `started_at` is the process's start.
    pub fn take_advice(&self, started_at: Millis) -> Option<Cow<'static, str>> {
        match &self.state.other_process {
            Some(other_process) => other_process.advice(started_at).map(Cow::Borrowed),
            None => self.store().take_advice().map(Cow::Owned),
        }
    }

    /// Resolves once `session` has been logged out or revoked, on any instance. An outage ends nothing.
    pub async fn until_ended(self, session: Arc<Session>) {
        const CHECK_EVERY: Millis = 400;
        loop {
            sleep(CHECK_EVERY).await;
            if matches!(Box::pin(self.has_ended(&session)).await, Ok(true)) {
                return;
            }
        }
    }

    /// A refresh or an idle spell ends no session that is still in use, so neither counts here.
    async fn has_ended(&self, session: &Session) -> Result<bool> {
        if self.local_ending(&session.id).is_some() || self.now() >= self.latest_end(session) {
            return Ok(true);
        }
        let status = Status::parse(self.store().recent(Table::Status, &session.id).await?.as_deref());
        Ok(self.ending(session, &status).await?.is_some())
    }

    /// The form of `session` that an answer should carry now, which may be long after `judged_at`.
    pub async fn worth_sending(&self, session: Arc<Session>, judged_at: Millis) -> Option<Arc<Session>> {
        if self.state.revocations.get(&session.id).is_some() {
            return None;
        }
        let judged = async {
            let status = self.status(&session.id).await?;
            Result::<_>::Ok((self.judge(&session, &status).await?, status))
        };
        let (newest, status) = match judged.await {
            // A slow answer cannot tell whether the session has moved on. If the store has it, the browser gets it later.
            Err(_) => {
                return Some(session).filter(|session| self.now() < judged_at + 3 * SECOND || self.is_unsaved(session));
            }
            Ok((Validity::Current, status)) => (session, status),
            Ok((Validity::Newer(newer), status)) => (newer, status),
            Ok((Validity::Reused | Validity::Ended(_), _)) => return None,
        };
        let (grace, now) = (self.options.refresh_grace, self.now());
        // Tokens this new are not replaced before their answer lands.
        if now > newest.tokens.issued_at + SECOND
            && !newest.stored
            && status.is_new_resend(newest.generation, grace, now)
        {
            let is_news = |status: &Status| status.is_new_resend(newest.generation, grace, now);
            let resend = |status: &mut Status| status.resent = Some((newest.generation, now));
            let _ = self.update_status_if(&newest.id, self.latest_end(&newest), is_news, resend).await;
        }
        Some(newest)
    }

    /// Whether use of `session` should be recorded now. Doing so on every request would rewrite the cookie each time.
    pub fn is_activity_stale(&self, active_at: Millis) -> bool {
        self.options.idle_timeout.is_some_and(|idle| self.now() >= active_at + activity_step(idle))
    }

    /// Records use in the store, for a caller that cannot count on setting a cookie.
    pub async fn record_activity(&self, session: &Session) -> Result<()> {
        let known = Status::parse(self.store().recent(Table::Status, &session.id).await?.as_deref());
        if self.is_activity_stale(known.active_at) {
            let now = self.now();
            let is_news = |status: &Status| self.is_activity_stale(status.active_at);
            let record = |status: &mut Status| status.active_at = now;
            self.update_status_if(&session.id, self.latest_end(session), is_news, record).await?;
        }
        Ok(())
    }

    /// Ends a session at once in this process, and in the store as soon as it answers. An exit waits for that.
    pub async fn end(&self, session: &Session, ending: Ending) {
        let (id, until) = (session.id.clone(), self.latest_end(session));
        if self.end_by_id(&id, ending, until).await.is_ok() {
            return;
        }
        let (sessions, Ok(permit)) = (self.clone(), self.state.unsaved.clone().try_acquire_owned()) else { return };
        shutdown::spawn(async move {
            let _turn = sessions.state.saving.acquire().await;
            while sessions.now() < until && sessions.end_by_id(&id, ending, until).await.is_err() {
                sleep(250).await;
            }
            drop(permit);
        });
    }

    pub fn has_ended_here(&self, id: &str) -> bool {
        self.local_ending(id) == Some(Ending::Left)
    }

    /// The newest form of a session, if the store has one.
    pub async fn load(&self, id: &str) -> Result<Option<Arc<Session>>> {
        let mut sealed = self.store().get(Table::Newest, id).await?;
        if sealed.is_none() && self.is_settling() {
            self.until_settled().await?;
            sealed = self.store().get(Table::Newest, id).await?;
        }
        let Some(sealed) = sealed else { return Ok(None) };
        let unreadable = || store::unavailable("a record was sealed under a secret that this instance does not have");
        self.unseal(id, &sealed).map(|session| Some(Arc::new(session))).ok_or_else(unreadable)
    }

    /// Seals a stored session again, under the first secret.
    pub async fn reseal(&self, id: &str) -> Result<()> {
        let anew = |present: Option<&str>| {
            let session = self.unseal(id, present?)?;
            Some((self.seal(&session), session.expires_at.saturating_sub(self.now())))
        };
        self.store().update(Table::Newest, id, anew).await
    }

    /// Removes the tokens of an ended session from the store. They expire by themselves if this fails.
    pub async fn discard(&self, id: &str) {
        if let Some(journal) = self.journal() {
            journal.forget_session(id);
        }
        if let Ok(Some(sealed)) = self.store().get(Table::Newest, id).await {
            let _ = self.store().swap(Table::Newest, id, Some(&sealed), None).await;
        }
    }

    /// How the store says that `session` has ended, which this process then remembers.
    async fn ending(&self, session: &Session, status: &Status) -> Result<Option<Ending>> {
        let ending = match status.ended {
            None => self.is_cut_off(session).await?.then_some(Ending::Revoked),
            ended => ended,
        };
        if let Some(ending) = ending {
            self.start_writing_back();
            self.state.revocations.insert(&session.id, ending, self.latest_end(session), self.now());
        }
        Ok(ending)
    }

    pub(super) async fn judge(&self, session: &Session, status: &Status) -> Result<Validity> {
        if let Some(ending) = self.ending(session, status).await? {
            return Ok(Validity::Ended(ending));
        }
        if session.generation >= status.generation {
            return Ok(Validity::Current);
        }
        if session.generation < status.floor(self.options.refresh_grace, self.now()) {
            return Ok(Validity::Reused);
        }
        // If the successor is gone, the old access token may serve until it expires. It is never refreshed.
        let newest = Box::pin(self.load(&session.id)).await?;
        Ok(newest.filter(|newest| newest.generation > session.generation).map_or(Validity::Current, Validity::Newer))
    }

    pub(super) fn local_ending(&self, id: &str) -> Option<Ending> {
        self.state.revocations.get(id)
    }

    pub(super) async fn status(&self, id: &str) -> Result<Status> {
        Ok(Status::parse(self.store().get(Table::Status, id).await?.as_deref()))
    }

    pub(super) async fn update_status(&self, id: &str, until: Millis, change: impl Fn(&mut Status)) -> Result<()> {
        self.update_status_if(id, until, |_| true, change).await
    }

    /// Parallel requests have the same news. Once one has written it, the rest must not take turns to write it again.
    async fn update_status_if(
        &self,
        id: &str,
        until: Millis,
        is_news: impl Fn(&Status) -> bool,
        change: impl Fn(&mut Status),
    ) -> Result<()> {
        let life = until.saturating_sub(self.now()) + MINUTE;
        let write = async {
            let mut written = None;
            let rewrite = |present: Option<&str>| {
                written = Some(Status::parse(present)).filter(&is_news);
                let status = written.as_mut()?;
                change(status);
                Some((json::encode(status), life))
            };
            self.store().update(Table::Status, id, rewrite).await?;
            Ok(written)
        };
        let note = |journal: &Journal, written: Option<Status>| {
            if let Some(status) = written {
                journal.note_status(id, status, until);
            }
        };
        self.journalled(write, note).await
    }

    /// Stores `session` as the newest, unless a newer one got there first.
    pub(super) async fn save(&self, session: &Session) -> Result<()> {
        let note = |journal: &Journal, bytes| {
            let written = WrittenSession { session: Arc::new(session.clone()), options: self.options.clone() };
            journal.note_session(written, bytes);
        };
        self.journalled(self.store_newest(session, Millis::MAX), note).await
    }

    /// Gives the size of the record.
    pub(super) async fn store_newest(&self, session: &Session, longest_life: Millis) -> Result<usize> {
        let sealed = self.seal(session);
        let remaining = session.expires_at.saturating_sub(self.now()).min(longest_life);
        let life = if session.stored { remaining } else { remaining.min(SUCCESSOR_LIFE) };
        let unless_overtaken = |present: Option<&str>| {
            let present = present.and_then(|present| self.unseal(&session.id, present));
            present.is_none_or(|present| present.generation < session.generation).then(|| (sealed.clone(), life))
        };
        self.store().update(Table::Newest, &session.id, unless_overtaken).await?;
        Ok(sealed.len())
    }

    pub fn store(&self) -> &(dyn Store + 'static) {
        &*self.state.store
    }

    pub(super) fn now(&self) -> Millis {
        self.state.clock.now()
    }

    pub(super) fn latest_end(&self, session: &Session) -> Millis {
        session.latest_end(&self.options)
    }

    /// Whether the flight that made `session` is still waiting for the store.
    fn is_unsaved(&self, session: &Session) -> bool {
        let flights = self.state.flights.lock();
        session.generation.checked_sub(1).is_some_and(|spent| flights.contains_key(&(session.id.clone(), spent)))
    }

    fn is_over(&self, session: &Session, status: &Status) -> bool {
        let (options, now) = (&self.options, self.now());
        let active_at = session.active_at.max(status.active_at);
        // Use is recorded up to one step late, and the step is added so that no one is signed out early.
        let is_idle = active_at != UNWATCHED
            && options.idle_timeout.is_some_and(|idle| now >= active_at + idle + activity_step(idle));
        now >= session.expires_at.min(session.created_at + options.max_age) || (is_idle && session.is_signed_in())
    }

    async fn record_arrival(&self, session: &Session) -> Result<()> {
        let (grace, now) = (self.options.refresh_grace, self.now());
        let arrive = |status: &mut Status| status.record_arrival(session.generation, grace, now);
        let is_news = |status: &Status| status.is_arrival(session.generation, grace, now);
        self.update_status_if(&session.id, self.latest_end(session), is_news, arrive).await?;
        if self.status(&session.id).await?.arrived() < session.generation {
            return Ok(());
        }
        let keep_for_the_grace = |present: Option<&str>| {
            let newest = self.unseal(&session.id, present?)?;
            (newest.generation <= session.generation && !newest.stored).then_some((present?.to_owned(), grace + SECOND))
        };
        self.store().update(Table::Newest, &session.id, keep_for_the_grace).await
    }

    pub(super) async fn end_by_id(&self, id: &str, ending: Ending, until: Millis) -> Result<()> {
        self.state.revocations.insert(id, ending, until, self.now());
        self.update_status(id, until, |status| status.ended = Some(ending)).await
    }

    fn seal(&self, session: &Session) -> String {
        self.options.keys.seal(Space::Store, &session.id, None, json::encode(session).as_bytes())
    }

    fn unseal(&self, id: &str, sealed: &str) -> Option<Session> {
        serde_json::from_slice(&self.options.keys.open(Space::Store, id, sealed)?.plaintext).ok()
    }
}

fn activity_step(idle_timeout: Millis) -> Millis {
    (idle_timeout / 10).min(MINUTE)
}
