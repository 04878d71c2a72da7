//! The stand-in for the gateway that a rule meets under `cargo test`. Each thread has its own,
//! and its store never fills.

use crate::config::{self, Config};
use crate::record::Field;
use crate::state::MAX_VALUE;
use crate::Level;
use std::cell::RefCell;
use std::collections::HashMap;
use std::time::Duration;

#[derive(Default)]
struct Host {
    millis: i64,
    lines: Vec<String>,
    /// Each value with the time at which it expires.
    state: HashMap<String, (Vec<u8>, i64)>,
    /// Each row's key in lower case, with its record.
    tables: HashMap<String, Vec<(String, Vec<u8>)>>,
    counts: HashMap<String, u64>,
}

thread_local! {
    static HOST: RefCell<Host> = RefCell::default();
}

fn with<T>(f: impl FnOnce(&mut Host) -> T) -> T {
    HOST.with(|host| f(&mut host.borrow_mut()))
}

/// Empties the state, the log, the tables and the counters.
pub fn reset() {
    with(|host| *host = Host::default());
}

/// Moves the clock by which the state expires.
pub fn advance(by: Duration) {
    with(|host| host.millis += by.as_millis() as i64);
}

/// Returns the lines logged since `reset`.
pub fn logs() -> Vec<String> {
    with(|host| host.lines.clone())
}

/// Gives the rule a table, in place of any of that name.
pub fn set_table(name: &str, columns: &[&str], rows: &[&[&str]]) {
    let cell = |(column, text): (&&str, &&str)| {
        field(
            1,
            &[field(1, column.as_bytes()), field(2, text.as_bytes())].concat(),
        )
    };
    let rows = rows.iter().map(|row| {
        let cells = columns.iter().zip(row.iter().chain(std::iter::repeat(&"")));
        (row[0].to_lowercase(), cells.flat_map(cell).collect())
    });
    with(|host| host.tables.insert(name.into(), rows.collect()));
}

/// Returns what `count` has added under a name since `reset`.
pub fn counted(name: &str) -> u64 {
    with(|host| host.counts.get(name).copied().unwrap_or(0))
}

/// A part of a config in a test.
#[derive(Clone, Copy, Debug)]
pub enum Setting<'a> {
    Null,
    Bool(bool),
    Int(i64),
    Float(f64),
    Text(&'a str),
    List(&'a [Setting<'a>]),
    Map(&'a [(&'a str, Setting<'a>)]),
}

/// Reads a config as the gateway would have it read, or says why the load would be refused.
pub fn configure<C: Config>(settings: &[(&str, Setting)]) -> Result<C, String> {
    config::apply(&encode(&Setting::Map(settings))[4..])
}

fn encode(setting: &Setting) -> Vec<u8> {
    let (tag, content) = match *setting {
        Setting::Null => (config::NULL, Vec::new()),
        Setting::Bool(v) => (config::BOOL, i64::from(v).to_le_bytes().into()),
        Setting::Int(v) => (config::INT, v.to_le_bytes().into()),
        Setting::Float(v) => (config::FLOAT, v.to_le_bytes().into()),
        Setting::Text(v) => (config::TEXT, v.into()),
        Setting::List(items) => (config::LIST, items.iter().flat_map(encode).collect()),
        Setting::Map(entries) => {
            let mut entries = entries.to_vec();
            entries.sort_by_key(|(key, _)| *key);
            let values = entries.iter().flat_map(|&(k, v)| [Setting::Text(k), v]);
            (config::MAP, values.flat_map(|v| encode(&v)).collect())
        }
    };
    field(tag, &content)
}

fn field(tag: u8, content: &[u8]) -> Vec<u8> {
    let header = (content.len() as u32) << 8 | u32::from(tag);
    [&header.to_le_bytes()[..], content].concat()
}

pub(crate) fn row(table: &str, key: &str, n: usize) -> Option<Vec<u8>> {
    with(|host| {
        let rows = host.tables.get(table);
        let rows = rows.expect("there is no such table: give it with testing::set_table");
        let (_, record) = rows
            .iter()
            .filter(|(k, _)| *k == key.to_lowercase())
            .nth(n)?;
        Some(record.clone())
    })
}

pub(crate) fn count(name: &str, n: u32) {
    let allowed = |b| matches!(b, b'a'..=b'z' | b'0'..=b'9' | b'_');
    assert!(
        name.len() <= 64 && name.starts_with(char::is_alphabetic) && name.bytes().all(allowed),
        "a counter's name is up to 64 lower-case letters, digits and underscores, starting with a letter"
    );
    with(|host| *host.counts.entry(name.into()).or_default() += u64::from(n));
}

pub(crate) fn describe(_: &str) {}

pub(crate) fn log(_: Level, text: &str) {
    with(|host| host.lines.push(text.into()));
}

/// Never called natively, where a request holds its recipients.
pub(crate) fn recipient(_: usize, buffer: &mut [u8]) -> &[u8] {
    buffer
}

/// Panics where the gateway would fail the hook.
fn check_bounds(key: &str, value: &[u8]) {
    assert!(
        (1..=512).contains(&key.len()) && value.len() <= MAX_VALUE,
        "a state key has 1 to 512 bytes, and a value at most 4096"
    );
}

pub(crate) fn get(key: &str) -> Option<Vec<u8>> {
    check_bounds(key, &[]);
    with(|host| {
        let (value, expires) = host.state.get(key)?;
        (host.millis < *expires).then(|| value.clone())
    })
}

pub(crate) fn set(key: &str, value: &[u8], ttl: i64) -> bool {
    check_bounds(key, value);
    with(|host| {
        let expires = host
            .millis
            .saturating_add(if ttl > 0 { ttl } else { i64::MAX });
        host.state.insert(key.into(), (value.into(), expires));
    });
    true
}

pub(crate) fn delete(key: &str) {
    check_bounds(key, &[]);
    with(|host| host.state.remove(key));
}

pub(crate) fn add(key: &str, delta: i64, ttl: i64) -> i64 {
    if get(key).map_or(true, |value| value.len() != 8) {
        set(key, &[0; 8], ttl);
    }
    with(|host| {
        let (value, _) = host.state.get_mut(key).unwrap();
        let sum = Field(value).int().saturating_add(delta);
        *value = sum.to_le_bytes().into();
        sum
    })
}
