//! The clock that paces the loop. It is the system's, except on a thread that runs the simulation.

use std::time::{Duration, Instant};

#[cfg(test)]
thread_local! {
    static SIMULATED: std::cell::Cell<Option<Instant>> = const { std::cell::Cell::new(None) };
}

#[inline]
pub(super) fn now() -> Instant {
    #[cfg(test)]
    if let Some(now) = SIMULATED.get() {
        return now;
    }
    Instant::now()
}

#[inline]
pub(super) fn since(earlier: Instant) -> Duration {
    now().saturating_duration_since(earlier)
}

pub(super) fn sleep(duration: Duration) {
    #[cfg(test)]
    if let Some(now) = SIMULATED.get() {
        return SIMULATED.set(Some(now + duration));
    }
    std::thread::sleep(duration);
}

/// From now on this thread's time passes only by [`sleep`], which returns at once.
#[cfg(test)]
pub(super) fn simulate() {
    SIMULATED.set(Some(now()));
}
