//! One connection to Redis. After a failure every command is refused at once, while a probe reconnects.

use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use redis::{Cmd, FromRedisValue, RedisError, RedisResult};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::fault::{Fault, explain};
use super::options::StoreOptions;
use super::target::{Link, Target};
use super::{Health, unavailable};
use crate::clock::{Millis, sleep, within};
use crate::error::{Error, Result};
use crate::net::tls::TlsOptions;

const PROBE_EVERY: Millis = 100;
/// A probe that hangs holds up the next for this long only.
const PROBE_OVERLAP_AFTER: Millis = 400;
const MAX_PROBES: usize = 16;
/// Long enough for every other instance to notice, reconnect, and write back what it knew.
const RECOVERY: Duration = Duration::from_millis(2500);
/// Only a frozen process is silent for this long, and a firewall may have forgotten its connection meanwhile.
const LONG_SILENCE: Duration = Duration::from_secs(5);
const LATELY: Duration = Duration::from_secs(60);
const NO_ANSWER: &str = "Redis: no answer within `store.timeout`";
/// Every command that a refresh writes with, since an ACL may lack any one. Wherever it stops, no stream is left.
const TRIAL_WRITE: &str = "redis.call('SET', KEYS[1], 1, 'PX', 1) redis.call('PEXPIRE', KEYS[1], 1) \
    redis.call('DEL', KEYS[1]) redis.call('XADD', KEYS[1], '*', 'trial', 1) redis.call('DEL', KEYS[1])";

pub struct Connection {
    target: Target,
    timeout: Millis,
    /// A key of no meaning, for trying a read or a write.
    probe_key: String,
    state: Mutex<State>,
    /// Held while connecting, so that concurrent commands share one attempt.
    connecting: tokio::sync::Mutex<()>,
    interruptions: watch::Sender<u64>,
}

#[derive(Default)]
struct State {
    link: Option<Arc<Link>>,
    /// Why Redis counts as down.
    failure: Option<String>,
    answered_at: Option<Instant>,
    recovered_at: Option<Instant>,
    written_at: Option<Instant>,
    /// No trial write has worked since the start, the last outage or the last refusal.
    is_suspect: bool,
    refuses_writes: bool,
    /// The last refusal or cause of an outage, until it is logged.
    advice: Option<String>,
}

impl Connection {
    pub fn new(options: &StoreOptions, probe_key: String, tls: &TlsOptions) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            target: Target::new(options, tls)?,
            timeout: options.timeout,
            probe_key,
            state: Mutex::new(State::untried()),
            connecting: tokio::sync::Mutex::default(),
            interruptions: watch::Sender::new(0),
        }))
    }

    pub fn health(&self) -> Health {
        let state = self.state.lock();
        let up = state.failure.is_none() && state.answered_at.is_some();
        Health { up, writable: up && !state.refuses_writes }
    }

    pub fn is_down(&self) -> bool {
        self.state.lock().failure.is_some()
    }

    pub fn is_recovering(&self) -> bool {
        self.recovered_at().is_some_and(|at| at.elapsed() < RECOVERY)
    }

    /// What was read before this time may have come from a server that has since been replaced.
    pub fn recovered_at(&self) -> Option<Instant> {
        self.state.lock().recovered_at
    }

    pub fn interruptions(&self) -> watch::Receiver<u64> {
        self.interruptions.subscribe()
    }

    pub fn take_advice(&self) -> Option<String> {
        self.state.lock().advice.take()
    }

    /// Whether this instance has written so lately that a failover could lose it.
    pub fn has_written_lately(&self) -> bool {
        self.state.lock().written_at.is_some_and(|at| at.elapsed() < LATELY)
    }

    pub fn note_write(&self) {
        self.state.lock().written_at = Some(Instant::now());
    }

    /// Says that Redis may have lost writes.
    pub fn interrupt(&self) {
        self.state.lock().recovered_at = Some(Instant::now());
        self.interruptions.send_modify(|count| *count += 1);
    }

    /// Every command here is safe to repeat, so one that finds the connection closed is sent again on a new one.
    pub async fn run<T: FromRedisValue>(self: &Arc<Self>, command: &Cmd) -> Result<T> {
        let mut may_repeat = true;
        loop {
            let link = self.link().await?;
            let answered_at = self.state.lock().answered_at;
            let (why, is_worth_repeating) = match within(self.timeout, link.query(command)).await {
                Some(Ok(value)) if self.accept_answer(&link) => return Ok(value),
                Some(Ok(_)) => ("Redis: the answer came from a server that has been given up".to_owned(), true),
                Some(Err(error)) => match Fault::of(&error) {
                    Fault::NoWrites | Fault::Refused => return Err(self.refused(&error)),
                    fault => (explain(&error), fault == Fault::Dropped),
                },
                None => (NO_ANSWER.to_owned(), self.was_frozen_since(answered_at)),
            };
            if !(is_worth_repeating && may_repeat) {
                return Err(self.fail(Some(&link), why));
            }
            may_repeat = false;
            self.give_up(&link);
        }
    }

    /// Finds out what no request would: that a shard has died, or that writes are taken again.
    pub async fn check(self: &Arc<Self>) {
        let (Some(link), is_suspect) = self.link_and_suspicion() else { return };
        let answered_at = self.state.lock().answered_at;
        let reads = async { if is_suspect { self.try_reading(&link).await } else { link.check_shards().await } };
        if let Err(why) = self.timed(self.timeout, reads).await {
            if self.was_frozen_since(answered_at) {
                self.give_up(&link);
            } else {
                self.fail(Some(&link), why);
            }
            return;
        }
        if !is_suspect {
            return;
        }
        let outcome = within(self.timeout, self.try_writing(&link)).await;
        let is_writable = match outcome {
            Some(Ok(())) => true,
            Some(Err(error)) if error.to_string().to_uppercase().contains("READONLY") => {
                self.move_to_new_primary(&link).await
            }
            Some(Err(error)) => {
                self.state.lock().advice = Some(explain(&error));
                false
            }
            None if self.was_frozen_since(answered_at) => return self.give_up(&link),
            None => false,
        };
        let mut state = self.state.lock();
        (state.is_suspect, state.refuses_writes) = (!is_writable, !is_writable);
    }

    pub fn has_sentinels(&self) -> bool {
        matches!(self.target, Target::Sentinel(_))
    }

    /// Leaves a primary that the sentinels have replaced.
    pub async fn follow_sentinels(&self) {
        let Target::Sentinel(sentinels) = &self.target else { return };
        let link = self.state.lock().link.clone();
        if sentinels.has_replaced(link.as_deref().and_then(Link::address)).await
            && let Some(link) = link
        {
            self.give_up(&link);
        }
    }

    /// Asked after a time-out, since the process may have been frozen before a command or while it waited.
    fn was_frozen_since(&self, answered_at: Option<Instant>) -> bool {
        answered_at.is_some_and(|at| at.elapsed() > LONG_SILENCE + Duration::from_millis(self.timeout))
    }

    fn link_and_suspicion(&self) -> (Option<Arc<Link>>, bool) {
        let state = self.state.lock();
        (state.link.clone(), state.is_suspect)
    }

    /// A hosted Redis fails over by pointing its name at another server, and may leave the old one open as a replica.
    async fn move_to_new_primary(&self, old: &Arc<Link>) -> bool {
        let writable = async {
            let link = self.target.connect().await?;
            self.try_writing(&link).await.map(|()| link)
        };
        let Ok(link) = self.timed(2 * self.timeout, writable).await else { return false };
        if let Some(present) = self.state.lock().link.as_mut().filter(|present| Arc::ptr_eq(present, old)) {
            *present = Arc::new(link);
        }
        self.interrupt();
        true
    }

    async fn link(self: &Arc<Self>) -> Result<Arc<Link>> {
        let present = || {
            let state = self.state.lock();
            state.failure.as_ref().map(|why| Err(unavailable(why))).or_else(|| state.link.clone().map(Ok))
        };
        if let Some(outcome) = present() {
            return outcome;
        }
        let _turn = self.connecting.lock().await;
        if let Some(outcome) = present() {
            return outcome;
        }
        let link = Arc::new(self.timed(self.timeout, self.target.connect()).await.map_err(|why| self.fail(None, why))?);
        let mut state = self.state.lock();
        state.link = Some(link.clone());
        // Even a first connection may meet a failover, and instances that have yet to follow it.
        if state.recovered_at.is_some() || self.has_sentinels() {
            state.recovered_at = Some(Instant::now());
        }
        Ok(link)
    }

    fn accept_answer(&self, link: &Arc<Link>) -> bool {
        let mut state = self.state.lock();
        state.answered_at = Some(Instant::now());
        state.uses(link)
    }

    fn refused(&self, error: &RedisError) -> Error {
        let (why, mut state) = (explain(error), self.state.lock());
        state.answered_at = Some(Instant::now());
        state.is_suspect = true;
        state.refuses_writes |= Fault::of(error) == Fault::NoWrites;
        state.advice = Some(why.clone());
        unavailable(why)
    }

    /// The next command connects anew.
    fn give_up(&self, link: &Arc<Link>) {
        let was_in_use = self.state.lock().link.take_if(|present| Arc::ptr_eq(present, link)).is_some();
        if was_in_use {
            self.interrupt();
        }
    }

    /// Begins an outage, unless the link that failed has been replaced already.
    fn fail(self: &Arc<Self>, link: Option<&Arc<Link>>, why: String) -> Error {
        let mut state = self.state.lock();
        if link.is_none_or(|link| state.uses(link)) {
            (state.link, state.recovered_at) = (None, None);
            if state.failure.replace(why.clone()).is_none() {
                state.advice = Some(why.clone());
                tokio::spawn(probe(Arc::downgrade(self)));
                self.interruptions.send_modify(|count| *count += 1);
            }
        }
        unavailable(why)
    }

    async fn working_link(self: Arc<Self>) -> Result<Link, String> {
        let attempt = async {
            let link = self.target.connect().await?;
            self.try_reading(&link).await.map(|()| link)
        };
        // It takes several round trips.
        self.timed(3 * self.timeout, attempt).await
    }

    async fn try_reading(&self, link: &Link) -> RedisResult<()> {
        link.check_shards().await?;
        link.query(redis::cmd("EVAL").arg("redis.call('GET', KEYS[1])").arg(1).arg(&self.probe_key)).await
    }

    async fn try_writing(&self, link: &Link) -> RedisResult<()> {
        link.query(redis::cmd("EVAL").arg(TRIAL_WRITE).arg(1).arg(&self.probe_key)).await
    }

    async fn timed<T>(&self, limit: Millis, work: impl Future<Output = RedisResult<T>>) -> Result<T, String> {
        within(limit, work).await.ok_or(NO_ANSWER)?.map_err(|error| explain(&error))
    }
}

impl State {
    fn untried() -> Self {
        Self { is_suspect: true, ..Self::default() }
    }

    fn uses(&self, link: &Arc<Link>) -> bool {
        self.link.as_ref().is_some_and(|present| Arc::ptr_eq(present, link))
    }
}

async fn probe(connection: Weak<Connection>) {
    let mut attempts = JoinSet::new();
    loop {
        sleep(PROBE_EVERY).await;
        let Some(connection) = connection.upgrade() else { return };
        if attempts.len() < MAX_PROBES {
            attempts.spawn(connection.clone().working_link());
        }
        match within(PROBE_OVERLAP_AFTER, attempts.join_next()).await {
            Some(Some(Ok(Ok(link)))) => {
                let (link, now) = (Some(Arc::new(link)), Some(Instant::now()));
                let mut state = connection.state.lock();
                *state = State {
                    link,
                    answered_at: now,
                    recovered_at: now,
                    written_at: state.written_at,
                    ..State::untried()
                };
                return;
            }
            Some(Some(Ok(Err(why)))) => connection.state.lock().failure = Some(why),
            _ => {}
        }
    }
}
