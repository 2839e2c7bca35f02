//! After each interruption, puts back what the store has lost of this instance's journal.

use std::sync::atomic::Ordering::SeqCst;

use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::time::Instant;

use super::Sessions;
use super::groups::parse_cutoff;
use super::journal::{Cutoff, Journal, WrittenSession, WrittenStatus};
use super::status::Status;
use crate::clock::{MINUTE, Millis, SECOND, sleep, within};
use crate::error::Result;
use crate::json;
use crate::store::{Table, unavailable};

const AT_ONCE: usize = 256;
const POLL_EVERY: Millis = 25;
const RETRY_EVERY: Millis = 250;
const LONGEST_SETTLING: Millis = 5 * SECOND;

impl Sessions {
    /// Whether the store may still lack what this instance or another wrote before an interruption.
    pub(super) fn is_settling(&self) -> bool {
        let is_restoring = self.state.journal.as_ref().is_some_and(|journal| journal.is_restoring.load(SeqCst));
        is_restoring || self.store().is_recovering()
    }

    pub(super) async fn until_settled(&self) -> Result<()> {
        let settled = async {
            while self.is_settling() {
                sleep(POLL_EVERY).await;
            }
        };
        within(LONGEST_SETTLING, settled).await.ok_or_else(|| unavailable("the store keeps being interrupted"))
    }

    /// `None` for a store in memory.
    pub(super) fn journal(&self) -> Option<&Journal> {
        self.start_writing_back();
        self.state.journal.as_ref()
    }

    /// The task starts with the first thing worth knowing, as the state is made outside the runtime.
    pub(super) fn start_writing_back(&self) {
        if let Some(journal) = &self.state.journal {
            journal.task.call_once(|| drop(tokio::spawn(self.clone().write_back_for_ever())));
        }
    }

    /// Runs `write`, and has `note` put its result in the journal.
    pub(super) async fn journalled<T>(
        &self,
        write: impl Future<Output = Result<T>>,
        note: impl FnOnce(&Journal, T),
    ) -> Result<()> {
        let Some(journal) = self.journal() else { return write.await.map(drop) };
        let before = *journal.interruptions.borrow();
        note(journal, write.await?);
        if *journal.interruptions.borrow() != before {
            journal.late_note.notify_one();
        }
        Ok(())
    }

    async fn write_back_for_ever(self) {
        let Some(journal) = &self.state.journal else { return };
        let mut interruptions = journal.interruptions.clone();
        // Still set if a newer interruption cut the last attempt short.
        let mut unfinished = None;
        loop {
            let restore = async {
                let Some(interrupted_at) = unfinished else { return std::future::pending().await };
                self.restore(journal, interrupted_at).await;
            };
            unfinished = tokio::select! {
                () = restore => None,
                Ok(()) = interruptions.changed() => unfinished.or(Some(Instant::now())),
                () = journal.late_note.notified() => unfinished.or(Some(Instant::now())),
            };
        }
    }

    async fn restore(&self, journal: &Journal, interrupted_at: Instant) {
        loop {
            journal.is_restoring.store(false, SeqCst);
            while !self.store().health().is_some_and(|health| health.writable) {
                sleep(POLL_EVERY).await;
            }
            journal.is_restoring.store(true, SeqCst);
            let recent = self.restore_recent(journal, interrupted_at).await;
            journal.is_restoring.store(false, SeqCst);
            if recent.is_ok() && self.restore_revocations(journal).await.is_ok() {
                return;
            }
            sleep(RETRY_EVERY).await;
        }
    }

    async fn restore_recent(&self, journal: &Journal, interrupted_at: Instant) -> Result<()> {
        each(journal.statuses(interrupted_at), |(id, written)| self.restore_status(id, written)).await?;
        each(journal.sessions(interrupted_at), |(_, written)| self.restore_session(written)).await
    }

    /// These are true however old they are.
    async fn restore_revocations(&self, journal: &Journal) -> Result<()> {
        each(journal.cutoffs(self.now()), |(key, cutoff)| self.restore_cutoff(key, cutoff)).await?;
        let ended =
            |(id, ending, until)| self.restore_status(id, WrittenStatus { status: Status::ended(ending), until });
        each(self.state.revocations.listed(self.now()), ended).await
    }

    async fn restore_status(&self, id: String, written: WrittenStatus) -> Result<()> {
        let life = written.until.saturating_sub(self.now()) + MINUTE;
        let merged = |present: Option<&str>| {
            let present = Status::parse(present);
            let mut merged = present.clone();
            merged.merge(&written.status);
            (merged != present).then(|| (json::encode(&merged), life))
        };
        self.store().update(Table::Status, &id, merged).await
    }

    async fn restore_session(&self, WrittenSession { session, options }: WrittenSession) -> Result<()> {
        let (status, grace) = (self.status(&session.id).await?, options.refresh_grace);
        let is_over = status.ended.or(self.local_ending(&session.id)).is_some();
        let is_unneeded = !session.stored && status.floor(grace, self.now()) >= session.generation;
        if is_over || is_unneeded || status.generation > session.generation {
            return Ok(());
        }
        let has_arrived = !session.stored && status.arrived() >= session.generation;
        let as_written = Self { state: self.state.clone(), options };
        as_written.store_newest(&session, if has_arrived { grace + SECOND } else { Millis::MAX }).await.map(drop)
    }

    async fn restore_cutoff(&self, key: String, cutoff: Cutoff) -> Result<()> {
        let life = cutoff.until.saturating_sub(self.now());
        let later = |present: Option<&str>| (parse_cutoff(present) < cutoff.at).then(|| (cutoff.at.to_string(), life));
        self.store().update(Table::Cutoff, &key, later).await
    }
}

async fn each<T, F: Future<Output = Result<()>>>(items: Vec<T>, restore: impl FnMut(T) -> F) -> Result<()> {
    stream::iter(items).map(restore).buffer_unordered(AT_ONCE).try_collect().await
}
