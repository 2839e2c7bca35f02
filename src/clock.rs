//! Time, injected so that tests can run a month in a moment.

use std::pin::pin;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// A Unix time or a span, in milliseconds.
pub type Millis = u64;

/// One second.
pub const SECOND: Millis = 1000;
/// One minute.
pub const MINUTE: Millis = 60 * SECOND;
/// One hour.
pub const HOUR: Millis = 60 * MINUTE;
/// One day.
pub const DAY: Millis = 24 * HOUR;

/// Each step of `within` is rounded up to the timer's next tick, which would stretch a short limit.
const SHORTEST_STEP: Millis = 50;
const MOST_STEPS: u64 = 8;

/// Tells the wall-clock time. Waiting goes through tokio, whose clock tests can pause.
pub trait Clock: Send + Sync {
    /// The Unix time.
    fn now(&self) -> Millis;
}

/// The machine's clock.
pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Millis {
        unix_millis(SystemTime::now())
    }
}

/// Whether the clock was set back since it read `earlier`, by more than the clocks of two instances usually differ.
///
/// The clock itself is left to follow the step: that is most often a correction, which other machines already have.
pub(crate) fn went_back(earlier: Millis, now: Millis) -> bool {
    earlier > now + 30 * SECOND
}

/// `now` as a stamp that differs from `previous`, and is later unless the clock went back.
pub(crate) fn stamp_after(previous: Millis, now: Millis) -> Millis {
    if went_back(previous, now) { now } else { now.max(previous + 1) }
}

pub(crate) fn unix_millis(time: SystemTime) -> Millis {
    time.duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as Millis)
}

pub(crate) async fn sleep(span: Millis) {
    tokio::time::sleep(Duration::from_millis(span)).await;
}

/// The output of `work`, or `None` once `limit` has passed.
///
/// The limit is counted in steps, so that a freeze of the process, however long, uses up only one of them.
pub(crate) async fn within<T>(limit: Millis, work: impl Future<Output = T>) -> Option<T> {
    let (steps, mut work) = ((limit / SHORTEST_STEP).clamp(1, MOST_STEPS), pin!(work));
    for _ in 0..steps {
        if let Ok(output) = tokio::time::timeout(Duration::from_millis(limit.div_ceil(steps)), &mut work).await {
            return Some(output);
        }
    }
    None
}
