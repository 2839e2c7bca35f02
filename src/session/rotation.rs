//! Moving a session to its next generation: a refresh token is spent once, and its successor is never lost.
//!
//! Requests in one process share a flight. Processes take turns through a lease in the store.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use futures_util::{FutureExt, TryFutureExt};
use tokio::sync::{Semaphore, oneshot};
use tokio::task::JoinHandle;

use super::lease::{LEASE, Lease, RENEW_EVERY, RETRY_EVERY};
use super::sessions::{FlightKey, FlightResult};
use super::status::{Ending, Status};
use super::{Kind, Session, Sessions, Update, Validity};
use crate::clock::{HOUR, Millis, SECOND, sleep};
use crate::error::{Code, Error, Result};
use crate::shutdown;

/// A holder whose lease lapsed may be cut off and not dead. It gets this long to come back.
const SECOND_CHANCE: Millis = 1500;
/// How long an answer may take to reach the browser.
const ON_THE_WIRE: Millis = 10 * SECOND;

/// Adoptions that wait for the store to come back. Any more live in the browser's cookie alone.
static UNSAVED_ADOPTIONS: Semaphore = Semaphore::const_new(1000);

/// What the work done under the lease came to.
pub enum RefreshResult {
    Refreshed(Box<Session>),
    /// The backend said, definitely, that the session is over.
    Rejected,
    Failed(Error),
}

/// Removes its flight when dropped, even by a panic.
struct Flight {
    sessions: Sessions,
    key: FlightKey,
    result: Option<oneshot::Sender<Update>>,
}

impl Sessions {
    /// Refreshes `session`, or joins the refresh under way. It runs to its end even if every caller leaves.
    pub async fn refresh(
        &self,
        session: &Arc<Session>,
        spend: impl FnOnce() -> BoxFuture<'static, RefreshResult>,
    ) -> Update {
        let key = (session.id.clone(), session.generation);
        let mut started = None;
        let flight_result = (self.state.flights.lock().entry(key.clone()))
            .or_insert_with(|| {
                let (result, flight_result) = oneshot::channel();
                started = Some(Flight { sessions: self.clone(), key, result: Some(result) });
                flight_result.shared()
            })
            .clone();
        if let Some(flight) = started {
            shutdown::spawn(flight.fly(session.clone(), spend()));
        }
        result_of(flight_result).await
    }

    /// Whether a refresh of this generation is under way in this process.
    pub fn is_refreshing(&self, session: &Session) -> bool {
        self.state.flights.lock().contains_key(&(session.id.clone(), session.generation))
    }

    /// Changes the newest form of `session` without spending a token.
    pub async fn edit(&self, session: Arc<Session>, edit: impl FnOnce(&mut Session) + Send + 'static) -> Update {
        let sessions = self.clone();
        let work = async move {
            let (lease, validity) = sessions.lease_and_judge(&session, sessions.now()).await?;
            let outcome = match validity {
                Validity::Current => sessions.commit_edit(&session, edit).await,
                Validity::Newer(newer) => sessions.commit_edit(&newer, edit).await,
                over => Ok(Update::Needless(over)),
            };
            lease.release().await;
            outcome
        };
        joined(tokio::spawn(work)).await.unwrap_or_else(Update::Failed)
    }

    /// Gives the newest form of `session` the tokens that came in the answer to one of its calls. If it has had others
    /// since, it keeps those unless `outranks_newer`. The backend has made the change already, so no outage stops it.
    pub async fn adopt(
        &self,
        session: Arc<Session>,
        outranks_newer: bool,
        apply: impl FnOnce(&Session) -> Session + Send + 'static,
    ) -> Update {
        let sessions = self.clone();
        let work = async move {
            let (lease, validity) = match sessions.lease_and_judge(&session, sessions.now()).await {
                Ok((lease, validity)) => (Some(lease), validity),
                Err(_) => (None, Validity::Current),
            };
            let is_same = |newer: &Session| newer.tokens.issued_at == session.tokens.issued_at;
            let newest = match validity {
                Validity::Current => Ok(session.clone()),
                Validity::Newer(newer) if outranks_newer || is_same(&newer) => Ok(newer),
                // The call was let through, and has only taken longer than the grace.
                Validity::Reused if outranks_newer => Ok(sessions.newest_or_stand_in(&session).await),
                moved_on => Err(moved_on),
            };
            let outcome = match newest {
                Ok(newest) => {
                    let next = sessions.successor(&newest, apply(&newest));
                    Update::Made(match lease.is_some() && sessions.save_adoption(&next).await.is_ok() {
                        true => next,
                        false if outranks_newer => sessions.save_later(&next),
                        // The cookie carries it on, and gives way to whatever the store turns out to hold.
                        false => Arc::new(Session { generation: newest.generation, ..Session::clone(&next) }),
                    })
                }
                Err(moved_on) => Update::Needless(moved_on),
            };
            if let Some(lease) = lease {
                lease.release().await;
            }
            Ok(outcome)
        };
        joined(tokio::spawn(work)).await.unwrap_or_else(Update::Failed)
    }

    /// Tells other instances, for as long as it runs, that new tokens may be on their way.
    pub async fn announce_change(&self, session: &Session) {
        loop {
            let until = Some(self.now() + LEASE);
            let announce = |status: &mut Status| status.changing_until = status.changing_until.max(until);
            let is_told = self.update_status(&session.id, self.latest_end(session), announce).await.is_ok();
            sleep(if is_told { RENEW_EVERY } else { RETRY_EVERY }).await;
        }
    }

    pub async fn is_change_announced(&self, session: &Session) -> Result<bool> {
        Ok(self.status(&session.id).await?.changing_until > Some(self.now()))
    }

    /// Judges `session` on what the store holds at this moment, where `validity` may be a second behind.
    pub async fn present_validity(&self, session: &Session) -> Result<Validity> {
        if let Some(ending) = self.local_ending(&session.id) {
            return Ok(Validity::Ended(ending));
        }
        self.judge(session, &self.status(&session.id).await?).await
    }

    /// Waits for any refresh of an ended session, and takes its newest tokens out of the store.
    /// `None` if all that is known is a spent token, which is never sent again.
    pub async fn take_newest(&self, session: Arc<Session>) -> Option<Arc<Session>> {
        let under_way: Vec<_> =
            self.state.flights.lock().iter().filter(|((id, _), _)| *id == session.id).map(|(_, l)| l.clone()).collect();
        let mut candidates = vec![session.clone()];
        for flight_result in under_way {
            if let Update::Made(successor) = result_of(flight_result).await {
                candidates.push(successor);
            }
        }
        if let Ok(lease) = Lease::take(self, &session.id, self.now()).await {
            candidates.extend(self.load(&session.id).await.ok().flatten());
            self.discard(&session.id).await;
            lease.release().await;
        }
        let newest_made = self.status(&session.id).await.map_or(0, |status| status.generation);
        candidates
            .into_iter()
            .max_by_key(|candidate| candidate.generation)
            .filter(|newest| newest.generation >= newest_made)
    }

    /// Takes the lease, and judges `session` on what the store holds now.
    async fn lease_and_judge(&self, session: &Session, waiting_since: Millis) -> Result<(Lease, Validity)> {
        let mut gave_second_chance = false;
        let interruptions = || self.store().interruptions().map(|count| *count.borrow());
        loop {
            let interruptions_before = interruptions();
            let lease = Lease::take(self, &session.id, waiting_since).await?;
            let mut status = self.status(&session.id).await?;
            status.ended = status.ended.or(self.local_ending(&session.id));
            // The successor is saved before the status, and its writer may have died in between.
            let newest = self.load(&session.id).await?.map_or(0, |newest| newest.generation);
            // A store that was emptied hands out a lease that another instance still holds.
            self.store().look_for_loss().await;
            // The store was interrupted meanwhile, so the lease and these records may not be the whole truth.
            // `load` may have waited until it settled, while this lease kept the rightful holder out.
            if self.is_settling() || interruptions() != interruptions_before {
                lease.release().await;
                continue;
            }
            let is_unanswered = status.spending.is_some_and(|generation| generation >= newest);
            if is_unanswered && !gave_second_chance {
                gave_second_chance = true;
                lease.release().await;
                sleep(SECOND_CHANCE).await;
                continue;
            }
            status.generation = status.generation.max(newest);
            let validity = self.judge(session, &status).await?;
            if !lease.is_unbroken().await? {
                lease.release().await;
                continue;
            }
            return Ok(match validity {
                Validity::Current if session.generation < status.generation => (lease, Validity::Reused),
                validity => (lease, validity),
            });
        }
    }

    /// As `lease_and_judge`, and a current session is marked as being spent.
    async fn turn_to_spend(&self, session: &Session) -> Result<(Lease, Validity)> {
        let waiting_since = self.now();
        loop {
            let (lease, validity) = self.lease_and_judge(session, waiting_since).await?;
            if !matches!(validity, Validity::Current) {
                return Ok((lease, validity));
            }
            let marked = self.mark_spending(session, Some(session.generation));
            match marked.and_then(|()| lease.is_unbroken()).await {
                Ok(true) => return Ok((lease, validity)),
                lost => {
                    lease.release().await;
                    lost?;
                }
            }
        }
    }

    async fn mark_spending(&self, session: &Session, generation: Option<u32>) -> Result<()> {
        self.update_status(&session.id, self.latest_end(session), move |status| status.spending = generation).await
    }

    /// What became of `session` if another process refreshed it during a gap in the lease. The backend's refusal then
    /// speaks only of the spent token.
    async fn overtaken(&self, session: &Session, lease: &Lease) -> Option<Validity> {
        if lease.is_unbroken().await.ok()? {
            return None;
        }
        self.present_validity(session)
            .await
            .ok()
            .filter(|validity| matches!(validity, Validity::Newer(_) | Validity::Reused))
    }

    fn successor(&self, previous: &Session, next: Session) -> Arc<Session> {
        let stored = self.options.in_store && next.kind != Kind::Guest;
        Arc::new(Session { generation: previous.generation + 1, stored, ..next })
    }

    async fn commit_edit(&self, newest: &Session, edit: impl FnOnce(&mut Session)) -> Result<Update> {
        let mut edited = newest.clone();
        edit(&mut edited);
        let next = self.successor(newest, edited);
        // One too large for its cookie is refused before it replaces anything.
        next.chunks(&self.options, false)?;
        self.commit(&next).await.map(|()| Update::Made(next))
    }

    async fn newest_or_stand_in(&self, session: &Session) -> Arc<Session> {
        let generation = self.status(&session.id).await.map_or(0, |status| status.generation).max(session.generation);
        let newest = self.load(&session.id).await.ok().flatten().filter(|newest| newest.generation >= generation);
        newest.unwrap_or_else(|| Arc::new(Session { generation, ..session.clone() }))
    }

    /// For an adoption while the store is down. Its generation leaps past any that were made unseen.
    fn save_later(&self, next: &Session) -> Arc<Session> {
        const LEAP: u32 = 1000;
        let next = Arc::new(Session { generation: next.generation + LEAP, ..next.clone() });
        if let Ok(permit) = UNSAVED_ADOPTIONS.try_acquire() {
            let (sessions, next, give_up_at) = (self.clone(), next.clone(), self.now() + HOUR);
            tokio::spawn(async move {
                while sessions.now() < give_up_at && sessions.save_adoption(&next).await.is_err() {
                    sleep(RETRY_EVERY).await;
                }
                drop(permit);
            });
        }
        next
    }

    /// Unlike refreshes, adoptions can follow each other so closely that their cookies land out of order. So the
    /// older ones count as still on their way, and their grace does not begin.
    async fn save_adoption(&self, next: &Session) -> Result<()> {
        self.save(next).await?;
        let (previous, now) = (next.generation - 1, self.now());
        let advance = |status: &mut Status| {
            status.generation = status.generation.max(next.generation);
            let on_the_wire = status.resent.filter(|(_, at)| now < at + ON_THE_WIRE);
            status.resent = Some((on_the_wire.map_or(previous, |(older, _)| older.min(previous)), now));
        };
        self.update_status(&next.id, self.latest_end(next), advance).await
    }

    async fn commit(&self, next: &Session) -> Result<()> {
        self.save(next).await?;
        let advance = |status: &mut Status| {
            status.generation = status.generation.max(next.generation);
            status.spending = status.spending.filter(|generation| *generation >= next.generation);
        };
        self.update_status(&next.id, self.latest_end(next), advance).await
    }
}

impl Flight {
    async fn fly(mut self, session: Arc<Session>, spend: BoxFuture<'static, RefreshResult>) {
        let sessions = self.sessions.clone();
        let (lease, validity) = match sessions.turn_to_spend(&session).await {
            Ok(turn) => turn,
            Err(error) => return self.land(Update::Failed(error)),
        };
        let outcome = match validity {
            Validity::Current => self.spend(&session, &lease, spend).await.unwrap_or_else(Update::Failed),
            moved_on => Update::Needless(moved_on),
        };
        lease.release().await;
        self.land(outcome);
    }

    async fn spend(
        &mut self,
        session: &Session,
        lease: &Lease,
        spend: BoxFuture<'static, RefreshResult>,
    ) -> Result<Update> {
        let sessions = &self.sessions;
        match spend.await {
            RefreshResult::Refreshed(next) => {
                let next = sessions.successor(session, *next);
                let give_up_at = sessions.now() + 24 * HOUR;
                while sessions.commit(&next).await.is_err() && sessions.now() < give_up_at {
                    // Until the store is back, this flight is the successor's only record, and its callers carry it on.
                    tell(self.result.take(), Update::Made(next.clone()));
                    sleep(RETRY_EVERY).await;
                }
                Ok(Update::Made(next))
            }
            RefreshResult::Rejected => {
                if let Some(moved_on) = sessions.overtaken(session, lease).await {
                    return Ok(Update::Needless(moved_on));
                }
                let ending = sessions.local_ending(&session.id).unwrap_or(Ending::Revoked);
                sessions.end(session, ending).await;
                let _ = sessions.mark_spending(session, None).await;
                Ok(Update::Needless(Validity::Ended(ending)))
            }
            RefreshResult::Failed(error) => {
                // Left set, the mark only delays the next attempt.
                let _ = sessions.mark_spending(session, None).await;
                Err(error)
            }
        }
    }

    /// The flight is removed before its callers wake, so that one who tries again starts a new one.
    fn land(mut self, outcome: Update) {
        let result = self.result.take();
        drop(self);
        tell(result, outcome);
    }
}

impl Drop for Flight {
    fn drop(&mut self) {
        self.sessions.state.flights.lock().remove(&self.key);
    }
}

fn tell(callers: Option<oneshot::Sender<Update>>, outcome: Update) {
    // They may all have left.
    let _ = callers.map(|callers| callers.send(outcome));
}

async fn result_of(flight_result: FlightResult) -> Update {
    flight_result.await.unwrap_or_else(|_| Update::Failed(crashed()))
}

async fn joined<T>(task: JoinHandle<Result<T>>) -> Result<T> {
    task.await.unwrap_or_else(|_| Err(crashed()))
}

fn crashed() -> Error {
    Code::Internal.because("A change to the session stopped unexpectedly. Try again.")
}
