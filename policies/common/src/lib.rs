//! What several stock policies share.
#![forbid(unsafe_code)]

use iopsgw_policy::config::Value;
use iopsgw_policy::format::Kind;
use iopsgw_policy::subscribe::Target;
use iopsgw_policy::{parse_yes_no, Attributes, Time};
use std::fmt;

/// Picks users or groups by attribute. `{role: [commander, liaison], rank: 5}` picks whoever has
/// any of those three values, in upper or lower case. `true`, `yes`, `false` and `no` also pick
/// the other words that a roster takes for them.
pub struct Selector(pub Vec<(String, Vec<String>)>);

impl Selector {
    pub fn read(c: &Value) -> Self {
        let entries = c.entries().into_iter();
        Self(entries.map(|(key, v)| (key, v.texts())).collect())
    }

    pub fn picks(&self, attributes: Attributes) -> bool {
        self.0.iter().any(|(key, values)| {
            let has = |value| values.iter().any(|v| matches(v, value));
            attributes.get(key).map_or(false, has)
        })
    }
}

fn matches(wanted: &str, value: &str) -> bool {
    // Only these four stand for their kind, or `{team: x}` would pick team Y too.
    let plain = ["true", "yes", "false", "no"];
    match plain.iter().any(|word| word.eq_ignore_ascii_case(wanted)) {
        true => parse_yes_no(wanted) == parse_yes_no(value),
        false => wanted.eq_ignore_ascii_case(value),
    }
}

/// Returns a target's agency. A group has one only if its attribute `agency` names it.
pub fn agency_of<'a>(target: &Target<'a>) -> Option<&'a str> {
    match target {
        Target::User(user) => Some(user.agency),
        Target::Group(group) => group.attributes.get("agency"),
    }
}

/// Reads a limit, which may be left out.
pub fn limit(c: &Value) -> Option<usize> {
    if c.int(0) < 0 {
        c.refuse("must not be negative");
    }
    c.given().then(|| c.int(0).try_into().unwrap_or(usize::MAX))
}

/// The kinds of notification, as a config names them.
pub const KINDS: [(&str, Kind); 3] = [
    ("user", Kind::ToUser),
    ("broadcast", Kind::Broadcast),
    ("site_report", Kind::SiteReport),
];

/// Reads a list of choices. Left out, it means all of them.
pub fn some_of<T: Copy>(c: &Value, choices: &[(&str, T)]) -> Vec<T> {
    if !c.given() {
        return choices.iter().map(|(_, choice)| *choice).collect();
    }
    c.list().iter().map(|item| item.one_of(choices)).collect()
}

/// Marks the bytes of printable ASCII, but for `special`.
pub const fn plain_but(special: &[u8]) -> [bool; 256] {
    let mut plain = [false; 256];
    let mut i = b' ' as usize;
    while i <= b'~' as usize {
        plain[i] = true;
        i += 1;
    }
    i = 0;
    while i < special.len() {
        plain[special[i] as usize] = false;
        i += 1;
    }
    plain
}

/// Appends `text` to `out`, with each character that is not `plain` left to `escape`.
pub fn push_escaped(
    out: &mut String,
    mut text: &str,
    plain: &[bool; 256],
    escape: impl Fn(&mut String, char),
) {
    // Most text is all plain, and a loop without a branch finds that out for half the fuel.
    if text
        .bytes()
        .fold(true, |all, b| all & plain[usize::from(b)])
    {
        return out.push_str(text);
    }
    while let Some(at) = text.bytes().position(|b| !plain[usize::from(b)]) {
        out.push_str(&text[..at]);
        let mut rest = text[at..].chars();
        escape(out, rest.next().unwrap_or_default());
        text = rest.as_str();
    }
    out.push_str(text);
}

/// Counts the days from the start of year 1 to the start of `year`.
pub fn days_before(year: i64) -> i64 {
    let past = year - 1;
    365 * past + past / 4 - past / 100 + past / 400
}

pub fn month_lengths(year: i64) -> [i64; 12] {
    let february = days_before(year + 1) - days_before(year) - 337;
    [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
}

/// Shows a time to the second, as `2026-01-01T10:00:00` in UTC, with no zone.
pub struct Utc(pub Time);

impl fmt::Display for Utc {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const LAST: i64 = 253_402_300_799; // the end of the year 9999
        let seconds = (self.0 .0 / 1000).clamp(0, LAST);
        let (hour, minute, second) = (seconds / 3600 % 24, seconds / 60 % 60, seconds % 60);

        let mut day = seconds / 86_400 + days_before(1970);
        let mut year = day / 366;
        while days_before(year + 1) <= day {
            year += 1;
        }
        day -= days_before(year);
        let mut month = 1;
        for length in month_lengths(year) {
            if day < length {
                break;
            }
            day -= length;
            month += 1;
        }
        day += 1;
        write!(
            f,
            "{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}"
        )
    }
}
