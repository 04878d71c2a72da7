//! The Rust SDK for iopsgw plugins.
//!
//! A plugin is a `cdylib` for `wasm32-unknown-unknown` that names plain functions in [`plugin!`].
//!
//! ```
//! use iopsgw_policy::subscribe::{Request, Target, Verdict};
//!
//! iopsgw_policy::plugin!(subscribe: may_watch);
//!
//! fn may_watch(r: &Request) -> Verdict {
//!     match r.target {
//!         Target::User(user) if user.agency != r.subscriber.agency => Verdict::deny("not yours"),
//!         _ => Verdict::NoOpinion,
//!     }
//! }
//! # fn main() { assert_eq!(may_watch(&Request::default()), Verdict::NoOpinion) }
//! ```
//!
//! Each hook runs in an instance of its own, which may be replaced between two calls, so whatever
//! must last belongs in [`state`]. Under `cargo test` a rule meets a stand-in for the gateway:
//! see `testing`. Requests may gain fields: build them with `..Default::default()`.
//! A panic fails the call, and its message becomes the reason.
#![deny(unsafe_op_in_unsafe_fn)]
// Natively nothing calls the decoders but the tests.
#![cfg_attr(not(target_arch = "wasm32"), allow(dead_code))]

#[macro_use]
mod record;
mod shared;
mod yes_no;

pub mod config;
pub mod content;
pub mod data;
pub mod format;
pub mod priority;
pub mod state;
pub mod subscribe;

#[cfg(target_arch = "wasm32")]
#[doc(hidden)]
pub mod guest;
#[cfg(target_arch = "wasm32")]
use guest as host;

#[cfg(not(target_arch = "wasm32"))]
pub mod testing;
#[cfg(not(target_arch = "wasm32"))]
use testing as host;

#[cfg(test)]
mod tests;

pub use shared::{Attributes, Class, Group, Reason, Service, Site, Time, User};
pub use yes_no::parse_yes_no;

/// The importance of a log line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Debug,
    Info,
    Warning,
    Error,
}

/// Writes a line to the gateway's log, which cuts it to 512 bytes and drops it beyond the
/// plugin's log rate.
pub fn log(level: Level, text: &str) {
    host::log(level, text);
}

/// Adds to a counter that appears in the gateway's metrics. A name is up to 64 lower-case letters,
/// digits and underscores, starting with a letter. Names beyond the first 32 share one counter.
pub fn count(name: &str, n: u32) {
    host::count(name, n);
}

/// Tells the operator, in a line, what the plugin is for. Call it from [`config::Config::read`].
pub fn describe(text: &str) {
    host::describe(text);
}

/// Exports a plugin's hooks: any of `priority`, `subscribe`, `content` and `format`.
///
/// With `plugin!(priority: rank, content: check)` each rule is a `fn(&Request) -> Verdict`, with
/// the types of its hook's module. With `plugin!(config: Rules, priority: rank)` it is a
/// `fn(&Rules, &Request) -> Verdict`, where `Rules` implements [`config::Config`]. A rule for
/// `priority` or `subscribe` may return its hook's `Answer` in place of a `Verdict`.
#[macro_export]
macro_rules! plugin {
    (config: $config:ty, $($hook:ident: $rule:path),+ $(,)?) => {
        #[allow(clippy::declare_interior_mutable_const)] // Clippy 1.63 misreads thread_local!
        const _: () = {
            ::std::thread_local! {
                static CONFIG: ::std::cell::Cell<Option<&'static $config>> =
                    const { ::std::cell::Cell::new(None) };
            }

            #[cfg(target_arch = "wasm32")]
            #[no_mangle]
            extern "C" fn iops_configure_v1(size: usize) -> i32 {
                $crate::guest::configure(size, |config| CONFIG.with(|c| c.set(Some(config))))
            }

            $($crate::plugin!(@hook $hook, |r| $rule(CONFIG.with(|c| c.get()).unwrap(), r).into());)+
        };
    };
    ($($hook:ident: $rule:path),+ $(,)?) => {
        $($crate::plugin!(@hook $hook, |r| $rule(r).into());)+
    };
    (@hook $hook:ident, $rule:expr) => {
        const _: () = {
            #[allow(dead_code, clippy::useless_conversion)] // natively only tests call the rule
            const _RULE: fn(&$crate::$hook::Request) -> $crate::$hook::Answer = $rule;

            #[cfg(target_arch = "wasm32")]
            #[export_name = concat!("iops_", stringify!($hook), "_v1")]
            extern "C" fn export(size: usize) -> i32 {
                $crate::guest::$hook(size, _RULE)
            }
        };
    };
}
