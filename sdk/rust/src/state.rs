//! A plugin's key-value store. Its hooks share it, and it outlives reloads and, if the gateway has
//! a `state_dir`, restarts.
//!
//! A key has 1 to 512 bytes and a value at most 4,096; anything else fails the hook. Expiry
//! follows the time in the request.

use crate::host;
use crate::shared::millis;
use std::time::Duration;

pub(crate) const MAX_VALUE: usize = 4096;

/// The `ttl` of what never expires.
pub const FOREVER: Duration = Duration::ZERO;

/// Returns the value of `key`, if it has one.
pub fn get(key: &str) -> Option<Vec<u8>> {
    host::get(key)
}

/// Stores a value. Returns false if the store is full.
#[must_use]
pub fn set(key: &str, value: &[u8], ttl: Duration) -> bool {
    host::set(key, value, millis(ttl))
}

/// Removes a value or counter.
pub fn delete(key: &str) {
    host::delete(key);
}

/// Adds to a counter and returns the sum. The `ttl` counts from the counter's first `add`, so it
/// measures a fixed window. If the store is full this returns `i64::MAX`, so that a cap refuses.
pub fn add(key: &str, delta: i64, ttl: Duration) -> i64 {
    host::add(key, delta, millis(ttl))
}
