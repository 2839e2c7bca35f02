//! The lease by which processes take turns to change a session.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use tokio_util::task::AbortOnDropHandle;

use super::Sessions;
use crate::clock::{MINUTE, Millis, SECOND, sleep};
use crate::error::Result;
use crate::ids;
use crate::store::{self, Table};

pub(super) const LEASE: Millis = 5 * SECOND;
pub(super) const RENEW_EVERY: Millis = SECOND;
pub(super) const RETRY_EVERY: Millis = 100;
const POLL_EVERY: Millis = 25;
const LONGEST_WAIT: Millis = 2 * MINUTE;

pub(super) struct Lease {
    claim: Arc<Claim>,
    taken_at: Millis,
    keeper: AbortOnDropHandle<()>,
}

/// What a lease shares with the task that renews it.
struct Claim {
    sessions: Sessions,
    id: String,
    holder: String,
    /// Even if it was taken back, another process may have had its turn.
    has_lapsed: AtomicBool,
}

impl Lease {
    /// Waits for a turn at session `id`. `waiting_since` is the time of the caller's first try.
    pub async fn take(sessions: &Sessions, id: &str, waiting_since: Millis) -> Result<Self> {
        let (holder, has_lapsed) = (ids::random::<12>(), AtomicBool::new(false));
        let claim = Arc::new(Claim { sessions: sessions.clone(), id: id.to_owned(), holder, has_lapsed });
        loop {
            sessions.until_settled().await?;
            let now = sessions.now();
            if now > waiting_since + LONGEST_WAIT {
                return Err(store::unavailable("no lease could be had in two minutes"));
            }
            if claim.take_if_free().await? {
                let keeper = AbortOnDropHandle::new(tokio::spawn(claim.clone().keep()));
                return Ok(Self { claim, taken_at: now, keeper });
            }
            sleep(POLL_EVERY).await;
        }
    }

    /// Whether it has been held with no gap, such as a frozen process leaves. A fresh one costs no command.
    pub async fn is_unbroken(&self) -> Result<bool> {
        let sessions = &self.claim.sessions;
        let is_stale = |time: Millis| sessions.now().abs_diff(time) > LEASE - RENEW_EVERY;
        if is_stale(self.taken_at) {
            let asked_at = sessions.now();
            // The process may be frozen during this command too.
            if !self.claim.renew().await? || is_stale(asked_at) {
                return Ok(false);
            }
        }
        Ok(!self.claim.has_lapsed.load(SeqCst))
    }

    /// If the store is down, the lease lapses by itself.
    pub async fn release(self) {
        drop(self.keeper);
        let Claim { sessions, id, holder, .. } = &*self.claim;
        let _ = sessions.store().swap(Table::Lease, id, Some(holder), None).await;
    }
}

impl Claim {
    async fn take_if_free(&self) -> Result<bool> {
        self.sessions.store().swap(Table::Lease, &self.id, None, Some((&self.holder, LEASE))).await
    }

    async fn renew(&self) -> Result<bool> {
        self.sessions.store().swap(Table::Lease, &self.id, Some(&self.holder), Some((&self.holder, LEASE))).await
    }

    async fn keep(self: Arc<Self>) {
        let mut pause = RENEW_EVERY;
        loop {
            sleep(pause).await;
            let mut is_held = matches!(self.renew().await, Ok(true));
            if !is_held {
                self.has_lapsed.store(true, SeqCst);
                // After an outage it is taken back if it is still free.
                is_held = matches!(self.take_if_free().await, Ok(true));
            }
            pause = if is_held { RENEW_EVERY } else { RETRY_EVERY };
        }
    }
}
