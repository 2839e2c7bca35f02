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
    holder: String,
    taken_at: Millis,
    /// Even if it was taken back, another process may have had its turn.
    has_lapsed: Arc<AtomicBool>,
    keeper: AbortOnDropHandle<()>,
}

impl Sessions {
    /// Waits for a turn. `waiting_since` is the time of the caller's first try.
    pub(super) async fn lease(&self, id: &str, waiting_since: Millis) -> Result<Lease> {
        let holder = ids::random::<12>();
        let taken_at = loop {
            self.until_settled().await?;
            let now = self.now();
            if now > waiting_since + LONGEST_WAIT {
                return Err(store::unavailable("no lease could be had in two minutes"));
            }
            if self.store().swap(Table::Lease, id, None, Some((&holder, LEASE))).await? {
                break now;
            }
            sleep(POLL_EVERY).await;
        };
        let has_lapsed = Arc::new(AtomicBool::new(false));
        let keeper = tokio::spawn(self.clone().keep_lease(id.to_owned(), holder.clone(), has_lapsed.clone()));
        Ok(Lease { holder, taken_at, has_lapsed, keeper: AbortOnDropHandle::new(keeper) })
    }

    /// Whether the lease has been held with no gap, such as a frozen process leaves. A fresh one costs no command.
    pub(super) async fn still_holds(&self, id: &str, lease: &Lease) -> Result<bool> {
        let is_stale = |time: Millis| self.now().abs_diff(time) > LEASE - RENEW_EVERY;
        if is_stale(lease.taken_at) {
            let (asked_at, holder) = (self.now(), lease.holder.as_str());
            // The process may be frozen during this command too.
            if !self.store().swap(Table::Lease, id, Some(holder), Some((holder, LEASE))).await? || is_stale(asked_at) {
                return Ok(false);
            }
        }
        Ok(!lease.has_lapsed.load(SeqCst))
    }

    /// If the store is down, the lease lapses by itself.
    pub(super) async fn release(&self, id: &str, lease: Lease) {
        drop(lease.keeper);
        let _ = self.store().swap(Table::Lease, id, Some(&lease.holder), None).await;
    }

    async fn keep_lease(self, id: String, holder: String, has_lapsed: Arc<AtomicBool>) {
        let mut pause = RENEW_EVERY;
        loop {
            sleep(pause).await;
            let claim = |expected| self.store().swap(Table::Lease, &id, expected, Some((&holder, LEASE)));
            let mut is_held = matches!(claim(Some(&holder)).await, Ok(true));
            if !is_held {
                has_lapsed.store(true, SeqCst);
                // After an outage it is taken back if it is still free.
                is_held = matches!(claim(None).await, Ok(true));
            }
            pause = if is_held { RENEW_EVERY } else { RETRY_EVERY };
        }
    }
}
