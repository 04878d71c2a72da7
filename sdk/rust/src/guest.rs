//! The WebAssembly side: the host's imports, and what `plugin!` exports.
#![allow(clippy::declare_interior_mutable_const)] // Clippy 1.63 misreads thread_local!

use crate::config::{self, Config};
use crate::record::Fields;
use crate::shared::millis;
use crate::state::MAX_VALUE;
use crate::{content, format, priority, subscribe, Level, Time};
use std::cell::RefCell;

const NO_OPINION: i32 = -1;
const OK: i32 = 0;
const REFUSED: i32 = 1;
const AMENDED: i32 = 2;

// SAFETY, of every call below: the host touches only the ranges that it is given, each of which
// comes from a live slice, and keeps none of them.
mod import {
    #[link(wasm_import_module = "iopsgw_v1")]
    extern "C" {
        pub fn reason(text: *const u8, size: usize);
        pub fn recipient(index: usize, into: *mut u8, room: usize) -> i32;
        pub fn drop_recipient(index: usize);
        pub fn add_payload(kind: i32, data: *const u8, size: usize);
        pub fn set_content_type(text: *const u8, size: usize);
        pub fn write_body(data: *const u8, size: usize);
        pub fn log(level: i32, text: *const u8, size: usize);
        pub fn state_get(key: *const u8, n: usize, into: *mut u8, room: usize) -> i32;
        pub fn state_set(key: *const u8, n: usize, value: *const u8, size: usize, ttl: i64) -> i32;
        pub fn state_delete(key: *const u8, n: usize);
        pub fn counter_add(key: *const u8, n: usize, delta: i64, ttl: i64) -> i64;
        pub fn data_row(
            table: *const u8,
            table_size: usize,
            key: *const u8,
            key_size: usize,
            n: usize,
            into: *mut u8,
            room: usize,
        ) -> i32;
        pub fn count(name: *const u8, size: usize, n: u32);
        pub fn describe(text: *const u8, size: usize);
        pub fn ask_again(time: i64);
        pub fn set_floor_priority(priority: i32);
        pub fn set_talk_limit(millis: i64);
    }
}

thread_local! {
    static BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

#[no_mangle]
extern "C" fn iops_buffer_v1(size: usize) -> *mut u8 {
    BUFFER.with(|buffer| {
        let mut buffer = buffer.borrow_mut();
        if buffer.len() <= size {
            explain_panics(); // every plugin comes here first
            buffer.resize(size + 1, 0);
        }
        buffer.as_mut_ptr()
    })
}

/// Without this a panic would reach the operator as a bare trap.
#[cold]
fn explain_panics() {
    std::panic::set_hook(Box::new(|panic| {
        because(&panic.to_string(), 0);
    }));
}

#[inline(always)]
fn with_request<T>(size: usize, f: impl FnOnce(&[u8]) -> T) -> T {
    BUFFER.with(|buffer| f(&buffer.borrow()[..size]))
}

fn because(reason: &str, result: i32) -> i32 {
    if !reason.is_empty() {
        unsafe { import::reason(reason.as_ptr(), reason.len()) };
    }
    result
}

fn ask_again(time: Option<Time>) {
    if let Some(time) = time {
        unsafe { import::ask_again(time.0) };
    }
}

pub fn configure<C: Config + 'static>(size: usize, keep: impl FnOnce(&'static C)) -> i32 {
    with_request(size, |request| {
        let content = Fields(request).find(|(tag, _)| *tag == 1);
        match config::apply(content.map_or(&[], |(_, f)| f.0)) {
            Ok(config) => keep(Box::leak(Box::new(config))),
            Err(fault) => return because(&fault, REFUSED),
        }
        OK
    })
}

#[inline]
pub fn priority(size: usize, rule: fn(&priority::Request) -> priority::Answer) -> i32 {
    let answer = with_request(size, |r| rule(&priority::Request::decode(r)));
    ask_again(answer.ask_again);
    if let Some(priority) = answer.floor_priority {
        unsafe { import::set_floor_priority(priority.into()) };
    }
    if let Some(limit) = answer.talk_limit {
        unsafe { import::set_talk_limit(millis(limit)) };
    }
    match answer.verdict {
        priority::Verdict::NoOpinion => NO_OPINION,
        priority::Verdict::Give(class, reason) => because(&reason, u8::from(class).into()),
    }
}

pub fn subscribe(size: usize, rule: fn(&subscribe::Request) -> subscribe::Answer) -> i32 {
    let answer = with_request(size, |r| rule(&subscribe::Request::decode(r)));
    ask_again(answer.ask_again);
    match answer.verdict {
        subscribe::Verdict::NoOpinion => NO_OPINION,
        subscribe::Verdict::Allow => OK,
        subscribe::Verdict::Deny(reason) => because(&reason, REFUSED),
    }
}

pub fn content(size: usize, rule: fn(&content::Request) -> content::Verdict) -> i32 {
    match with_request(size, |r| rule(&content::Request::decode(r))) {
        content::Verdict::NoOpinion => NO_OPINION,
        content::Verdict::Allow => OK,
        content::Verdict::Deny(reason) => because(&reason, REFUSED),
        content::Verdict::Amend {
            reason,
            payloads,
            drop,
        } => {
            for content::Payload { kind, data } in payloads {
                unsafe { import::add_payload(u8::from(kind).into(), data.as_ptr(), data.len()) };
            }
            for index in drop {
                unsafe { import::drop_recipient(index) };
            }
            because(&reason, AMENDED)
        }
    }
}

pub fn format(size: usize, rule: fn(&format::Request) -> format::Verdict) -> i32 {
    match with_request(size, |r| rule(&format::Request::decode(r))) {
        format::Verdict::NoOpinion => NO_OPINION,
        format::Verdict::Body { content_type, body } => {
            unsafe { import::set_content_type(content_type.as_ptr(), content_type.len()) };
            unsafe { import::write_body(body.as_ptr(), body.len()) };
            OK
        }
    }
}

pub(crate) fn log(level: Level, text: &str) {
    unsafe { import::log(level as i32, text.as_ptr(), text.len()) }
}

pub(crate) fn recipient(index: usize, buffer: &mut Vec<u8>) -> &[u8] {
    loop {
        let size = unsafe { import::recipient(index, buffer.as_mut_ptr(), buffer.len()) };
        let size = usize::try_from(size).unwrap_or(0);
        if size <= buffer.len() {
            return &buffer[..size];
        }
        buffer.resize(size, 0);
    }
}

pub(crate) fn row(table: &str, key: &str, n: usize) -> Option<Vec<u8>> {
    let mut record = vec![0; 256];
    loop {
        let (into, room) = (record.as_mut_ptr(), record.len());
        let size = unsafe {
            import::data_row(
                table.as_ptr(),
                table.len(),
                key.as_ptr(),
                key.len(),
                n,
                into,
                room,
            )
        };
        record.resize(usize::try_from(size).ok()?, 0);
        if record.len() <= room {
            return Some(record);
        }
    }
}

pub(crate) fn count(name: &str, n: u32) {
    unsafe { import::count(name.as_ptr(), name.len(), n) }
}

pub(crate) fn describe(text: &str) {
    unsafe { import::describe(text.as_ptr(), text.len()) }
}

pub(crate) fn get(key: &str) -> Option<Vec<u8>> {
    let mut value = Vec::with_capacity(MAX_VALUE);
    let size = unsafe { import::state_get(key.as_ptr(), key.len(), value.as_mut_ptr(), MAX_VALUE) };
    let size = usize::try_from(size).ok().filter(|&n| n <= MAX_VALUE)?;
    // SAFETY: the value fits, so the host has written that many bytes.
    unsafe { value.set_len(size) };
    Some(value)
}

pub(crate) fn set(key: &str, value: &[u8], ttl: i64) -> bool {
    unsafe { import::state_set(key.as_ptr(), key.len(), value.as_ptr(), value.len(), ttl) == 0 }
}

pub(crate) fn delete(key: &str) {
    unsafe { import::state_delete(key.as_ptr(), key.len()) }
}

pub(crate) fn add(key: &str, delta: i64, ttl: i64) -> i64 {
    unsafe { import::counter_add(key.as_ptr(), key.len(), delta, ttl) }
}
