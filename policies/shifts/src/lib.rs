//! Users may watch others, and hold priority state, only while they are on shift.
#![forbid(unsafe_code)]

mod clock;

use clock::{First, Moment, DAY};
use iopsgw_policy::config::{Config, Value};
use iopsgw_policy::{count, data, describe, priority, subscribe, Class, Time, User};

iopsgw_policy::plugin!(config: Rules, priority: rank, subscribe: may_watch);

const OFF_SHIFT: &str = "off shift";

struct Rules {
    /// Of the table's times from UTC, in milliseconds.
    offset: i64,
    dates: First,
    unlisted_are_on: bool,
}

impl Config for Rules {
    fn read(c: &Value) -> Self {
        describe("Users may watch others, and hold priority state, only while they are on shift.");
        let offset = clock::offset(&c.get("utc_offset").text("+00:00"));
        if offset.is_none() {
            c.get("utc_offset")
                .refuse("expected an offset such as +02:00 or -05:00");
        }
        Rules {
            offset: offset.unwrap_or(0),
            dates: c.get("dates").one_of(&[
                ("year_first", First::Year),
                ("day_first", First::Day),
                ("month_first", First::Month),
            ]),
            unlisted_are_on: c
                .get("unlisted")
                .one_of(&[("allow", true), ("deny", false)]),
        }
    }
}

/// Whether a user is on shift, and when that may next change.
struct Duty {
    on: bool,
    until: Option<Time>,
}

impl Rules {
    fn duty(&self, user: &User, now: Time) -> Duty {
        let local = now.0 + self.offset;
        let (mut listed, mut on, mut next) = (false, false, i64::MAX);
        for row in data::find_all("shifts", user.id) {
            let (start, end) = shift(&row, local, self.dates);
            listed = true;
            on |= (start..end).contains(&local);
            next = [start, end]
                .into_iter()
                .filter(|&t| t > local)
                .fold(next, i64::min);
        }
        if !listed {
            count("unlisted", 1);
        }
        Duty {
            on: on || !listed && self.unlisted_are_on,
            until: (next != i64::MAX).then(|| Time(next - self.offset)),
        }
    }
}

/// Returns a row's start and end. Of a daily shift, that is the one under way or else the next.
/// A row that cannot be read is a failure, which the operator sees and which costs only its user.
fn shift(row: &data::Row, now: i64, dates: First) -> (i64, i64) {
    let read = |column| {
        let cell = row
            .get(column)
            .unwrap_or_else(|| panic!("the table shifts has no column {column}"));
        Moment::parse(cell, dates).unwrap_or_else(|| {
            panic!("{column} is {cell:?}: write 08:00 or 2026-01-31 08:00, or set dates to day_first or month_first")
        })
    };
    // An end that is not after the start is on the next day.
    let length = |start: i64, end: i64| (end - start - 1).rem_euclid(DAY) + 1;
    match (read("start"), read("end")) {
        (Moment::Daily(start), Moment::Daily(end)) => {
            let next_end = now + length(now, end);
            (next_end - length(start, end), next_end)
        }
        (Moment::Once(start), Moment::Daily(end)) => (start, start + length(start, end)),
        (Moment::Once(start), Moment::Once(end)) if start < end => (start, end),
        _ => panic!("a shift that ends on a date must start on a date, before it ends"),
    }
}

fn rank(rules: &Rules, r: &priority::Request) -> priority::Answer {
    if r.trigger != priority::Trigger::UserRequest {
        return priority::Verdict::NoOpinion.into(); // anyone may talk, and raise an emergency
    }
    let duty = rules.duty(&r.user, r.time);
    let mut answer = priority::Answer::from(match duty.on {
        true => priority::Verdict::NoOpinion,
        false => priority::Verdict::give(Class::Routine, OFF_SHIFT),
    });
    answer.ask_again = duty.until;
    answer
}

fn may_watch(rules: &Rules, r: &subscribe::Request) -> subscribe::Answer {
    let duty = rules.duty(&r.subscriber, r.time);
    if !duty.on && !r.review {
        count("refused_off_shift", 1);
    }
    let mut answer = subscribe::Answer::from(match duty.on {
        true => subscribe::Verdict::NoOpinion,
        false => subscribe::Verdict::deny(OFF_SHIFT),
    });
    answer.ask_again = duty.until;
    answer
}
